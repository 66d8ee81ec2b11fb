// SPDX-License-Identifier: MIT OR Apache-2.0
// The tc programs. A packet's way, with the program that meets it in brackets:
//
//   down  ground [leave_ground] satellite [relay] switch [shape_down] holder [release_down] terminal
//   up    terminal [shape_up] holder [release_up] satellite [relay] ground [enter_ground]
#include "address.h"
#include "packet.h"
#include "passage.h"

char LICENSE[] SECTION("license") = "Dual MIT/GPL";

// `fq` has a flow for each 65.5 us of due time. Its 31 bits of hash then outlast the longest wait.
#define SLICE_SHIFT 16
// A packet that is due as it enters `fq` would pass those that are due and have yet to be taken out.
#define LEAST_HOLD_NS 20000

INLINE u64 now_of(const struct settings *settings)
{
	return settings->fixed_now_ns ? settings->fixed_now_ns : bpf_ktime_get_ns();
}

INLINE int hold(const struct packet *packet, const struct stamp *stamp, u32 flags)
{
	if (bpf_skb_store_bytes(packet->skb, 0, stamp, sizeof(*stamp), 0))
		return count(packet, QUEUE_FULL);
	if (!(flags & KERNEL_HOLDER))
		return bpf_redirect(IF_HOLDER + packet->direction, 0);
	// A clone has no socket. Holding the original would slow its sender instead of queueing.
	bpf_clone_redirect(packet->skb, IF_HOLDER + packet->direction, 0);
	return TC_ACT_SHOT;
}

// Decides when a packet arrives, or drops it. `crossed` is the satellite that it came through, or -1.
INLINE int shape(struct __sk_buff *skb, u32 number, enum direction direction, int crossed, int was_parked)
{
	struct settings *settings = lookup(&SETTINGS, 0);
	struct terminal *terminal = lookup(&TERMINALS, number);
	s64 *parked = lookup(&PARKED_BYTES, number * 2 + direction);
	if (!settings || !terminal || !parked)
		return TC_ACT_SHOT;
	u32 index = terminal->satellite * 2 + direction, flags = settings->flags;
	u64 now_ns = now_of(settings);
	struct packet packet = { skb, number, direction, terminal->satellite, measure(skb) };
	struct stamp stamp = { .terminal = number, .epoch = terminal->epoch, .satellite = terminal->satellite };
	if (flags & BYPASS) {
		stamp.flags = PROBE;
		set_due(&stamp, now_ns);
		return hold(&packet, &stamp, flags);
	}
	if (was_parked)
		__sync_fetch_and_add(parked, -(s64)packet.size.bytes);
	else
		count(&packet, ENTERED);

	if (!(flags & HOLD_IN_BLACKOUT) && crossed >= 0 && (u32)crossed != terminal->satellite)
		return count(&packet, BLACKOUT);
	u64 *blocked_until_ns = OUTAGE_HOLD_NS ? lookup(&BLOCKED_UNTIL, terminal->satellite) : 0;
	u64 outage_ends_ns = blocked_until_ns ? *blocked_until_ns : 0;
	u64 closed_until_ns = terminal->blackout_until_ns > outage_ends_ns ? terminal->blackout_until_ns : outage_ends_ns;
	if (now_ns < closed_until_ns) {
		// Nothing arrives during a blackout or an outage, so the link opens one delay before that ends.
		u64 delay_ns = (u32)delay_now(index, now_ns + settings->clock_offset_ns) * 1000ULL;
		if (now_ns + delay_ns < terminal->blackout_until_ns && !(flags & HOLD_IN_BLACKOUT))
			return count(&packet, BLACKOUT);
		if (now_ns + delay_ns + OUTAGE_HOLD_NS < outage_ends_ns)
			return count(&packet, OBSTRUCTED);
		if (now_ns + delay_ns < closed_until_ns || (!was_parked && *parked > 0)) {
			struct curve *curve = lookup(&CURVES, index);
			if (!curve || (*parked > 0 && (u64)*parked + packet.size.bytes > curve->typical_queue_bytes))
				return count(&packet, QUEUE_FULL);
			__sync_fetch_and_add(parked, packet.size.bytes);
			stamp.flags = PARKED;
			set_due(&stamp, closed_until_ns - delay_ns);
			return hold(&packet, &stamp, flags);
		}
	}

	struct passage passage = {
		.now_ns = now_ns,
		.satellite = terminal->satellite,
		.direction = direction,
		.terminal = number,
		.weight = terminal->weight,
		.may_mark = flags & ECN && understands_marks(skb),
		.size = packet.size,
	};
	u32 fate = place(&passage);
	if (passage.lost) {
		packet.size.bytes -= passage.size.bytes;
		packet.size.packets -= passage.size.packets;
		count(&packet, LOST);
		packet.size = passage.size;
	}
	struct signals *signals = signals_of(&packet);
	if (fate == MANAGED && signals)
		signals->dropped += packet.size.packets;
	if (fate == QUEUE_FULL && flags & HEAD_DROP)
		stamp.flags = OVERFLOW;
	else if (fate != ENTERED)
		return count(&packet, fate == NEVER_LEAVES ? QUEUE_FULL : fate);
	if (passage.may_mark && signals) {
		mark(skb);
		signals->marked += packet.size.packets;
	}
	if (passage.is_early)
		stamp.flags = EARLY;
	u16 gaps = passage.lost;
	stamp.has_gaps = gaps && !bpf_skb_store_bytes(skb, sizeof(stamp), &gaps, sizeof(gaps), 0);
	stamp.delay_us = passage.delay_us;
	set_due(&stamp, passage.due_ns);
	return hold(&packet, &stamp, flags);
}

// Meets a packet whose time has come. A handoff or an obstruction since its stamp may still lose it.
INLINE int release(struct __sk_buff *skb, enum direction direction)
{
	struct stamp stamp;
	if (bpf_skb_load_bytes(skb, 0, &stamp, sizeof(stamp)))
		return TC_ACT_SHOT;
	u32 number = stamp.terminal;
	struct settings *settings = lookup(&SETTINGS, 0);
	struct terminal *terminal = lookup(&TERMINALS, number);
	u64 *blocked_until_ns = lookup(&BLOCKED_UNTIL, stamp.satellite);
	if (!settings || !terminal || !blocked_until_ns)
		return TC_ACT_SHOT;
	u64 now_ns = now_of(settings);
	struct packet packet = { skb, number, direction, stamp.satellite, measure(skb) };
	if (settings->flags & KERNEL_HOLDER) {
		// `fq` lets go at its horizon of 71 minutes, and an outage may be longer.
		if (due_ns(&stamp, now_ns) > now_ns)
			return hold(&packet, &stamp, settings->flags);
		bpf_set_hash_invalid(skb);
	}
	if (stamp.flags & PARKED)
		return shape(skb, number, direction, -1, 1);
	if (!(stamp.flags & PROBE)) {
		int is_stale = stamp.epoch != (u8)terminal->epoch;
		if (is_stale && !(settings->flags & HOLD_IN_BLACKOUT))
			return count(&packet, BLACKOUT);
		u64 held_until_ns = is_stale ? terminal->blackout_until_ns : 0;
		if (now_ns < *blocked_until_ns && stamp.flags != RETIMED) {
			if (now_ns + OUTAGE_HOLD_NS < *blocked_until_ns)
				return count(&packet, OBSTRUCTED);
			held_until_ns = held_until_ns > *blocked_until_ns ? held_until_ns : *blocked_until_ns;
		}
		if (now_ns < held_until_ns) {
			stamp.flags = RETIMED;
			set_due(&stamp, held_until_ns);
			return hold(&packet, &stamp, settings->flags);
		}
		count(&packet, DELIVERED);
		note_lateness(now_ns - due_ns(&stamp, now_ns));
	}
	// Every endpoint has this address, so that none needs neighbour discovery.
	const u8 addresses[12] = { 2, 'L', 'E', 'O', 0, 1, 2, 'L', 'E', 'O', 0, 2 };
	bpf_skb_store_bytes(skb, 0, addresses, sizeof(addresses), 0);
	return bpf_redirect(direction == DOWN ? IF_FIRST_TERMINAL + number : IF_FIRST_SATELLITE + stamp.satellite, 0);
}

SECTION("classifier") int leave_ground(struct __sk_buff *skb)
{
	u32 number;
	struct terminal *terminal = recipient(skb, &number);
	return terminal ? bpf_redirect(IF_FIRST_SATELLITE + terminal->satellite, 0) : TC_ACT_SHOT;
}

SECTION("classifier") int enter_ground(__attribute__((unused)) struct __sk_buff *skb)
{
	return bpf_redirect(IF_ENDPOINT, BPF_F_INGRESS);
}

SECTION("classifier") int relay(struct __sk_buff *skb)
{
	return bpf_redirect(skb->ifindex == IF_SKY_SIDE ? IF_GROUND_SIDE : IF_SKY_SIDE, 0);
}

SECTION("classifier") int shape_down(struct __sk_buff *skb)
{
	u32 number;
	return recipient(skb, &number) ? shape(skb, number, DOWN, skb->ifindex - IF_FIRST_SATELLITE, 0) : TC_ACT_SHOT;
}

SECTION("classifier") int shape_up(struct __sk_buff *skb)
{
	u32 number = skb->ifindex - IF_FIRST_TERMINAL;
	return may_go_up(skb, number) ? shape(skb, number, UP, -1, 0) : TC_ACT_SHOT;
}

SECTION("classifier") int release_down(struct __sk_buff *skb)
{
	return release(skb, DOWN);
}

SECTION("classifier") int release_up(struct __sk_buff *skb)
{
	return release(skb, UP);
}

// Runs just before `fq`, which holds a packet until its `tstamp`.
//
// `fq` puts a flow to sleep until its first packet is due, and does not wake it for one that comes later
// and is due sooner (`fq_dequeue` in net/sched/sch_fq.c). So the hash, which names the flow of a packet with
// no socket, is the slice of time in which the packet is due. None then waits for one outside its slice.
SECTION("classifier") int pace(struct __sk_buff *skb)
{
	struct stamp stamp;
	if (bpf_skb_load_bytes(skb, 0, &stamp, sizeof(stamp)))
		return TC_ACT_SHOT;
	u64 now_ns = bpf_ktime_get_ns(), release_ns = due_ns(&stamp, now_ns);
	if (release_ns < now_ns + LEAST_HOLD_NS)
		release_ns = now_ns + LEAST_HOLD_NS;
	skb->tstamp = release_ns;
	bpf_set_hash(skb, release_ns >> SLICE_SHIFT);
	return TC_ACT_OK;
}
