// SPDX-License-Identifier: MIT OR Apache-2.0
// The tc programs. A packet's way, with the program that meets it in brackets:
//
//   down  ground [leave_ground] satellite [relay] switch [shape_down] holder [release_down] terminal
//   up    terminal [shape_up] holder [release_up] satellite [relay] ground [enter_ground]
#include "address.h"
#include "curve.h"
#include "packet.h"
#include "queue.h"

char LICENSE[] SECTION("license") = "Dual MIT/GPL";

// A stamp wraps after 13 days; no packet is kept longer than this.
#define LONGEST_WAIT_NS (86400 * NS_PER_S)
#define MAX_QUEUE_BYTES (1ULL << 30)
// `fq` has a flow for each 65.5 us of due time. Its 31 bits of hash then outlast the longest wait.
#define SLICE_SHIFT 16
// A packet that is due as it enters `fq` would pass those that are due and have yet to be taken out.
#define LEAST_HOLD_NS 20000

INLINE u64 now_of(const struct settings *settings)
{
	return settings->fixed_now_ns ? settings->fixed_now_ns : bpf_ktime_get_ns();
}

INLINE int hold(struct __sk_buff *skb, const struct stamp *stamp, enum direction direction, u32 flags)
{
	if (bpf_skb_store_bytes(skb, 0, stamp, sizeof(*stamp), 0))
		return count(stamp->terminal, direction, QUEUE_FULL, measure(skb));
	if (!(flags & KERNEL_HOLDER))
		return bpf_redirect(IF_HOLDER + direction, 0);
	// A clone has no socket. Holding the original would slow its sender instead of queueing.
	bpf_clone_redirect(skb, IF_HOLDER + direction, 0);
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
	u32 index = terminal->satellite * 2 + direction;
	struct curve *curve = lookup(&CURVES, index);
	struct link *link = lookup(&LINKS, index);
	u64 now_ns = now_of(settings), time_ns = now_ns + settings->clock_offset_ns;
	struct stamp stamp = { .terminal = number, .epoch = terminal->epoch, .satellite = terminal->satellite };
	if (settings->flags & BYPASS) {
		stamp.flags = PROBE;
		set_due(&stamp, now_ns);
		return hold(skb, &stamp, direction, settings->flags);
	}
	struct point now;
	if (!curve || !link || !locate(curve, time_ns, &now))
		return TC_ACT_SHOT;
	struct size size = measure(skb);
	if (was_parked)
		__sync_fetch_and_add(parked, -(s64)size.bytes);
	else
		count(number, direction, ENTERED, size);

	// Nothing arrives during a blackout, so the link opens one delay before the blackout ends.
	u64 delay_ns = now.step->delay_us * 1000ULL;
	int too_early = now_ns + delay_ns < terminal->blackout_until_ns;
	if (!(settings->flags & HOLD_IN_BLACKOUT)) {
		if (too_early || (crossed >= 0 && (u32)crossed != terminal->satellite))
			return count(number, direction, BLACKOUT, size);
	} else if (too_early || (!was_parked && *parked > 0 && now_ns < terminal->blackout_until_ns)) {
		if (*parked > 0 && (u64)*parked + size.bytes > curve->typical_queue_bytes)
			return count(number, direction, QUEUE_FULL, size);
		__sync_fetch_and_add(parked, size.bytes);
		stamp.flags = PARKED;
		set_due(&stamp, terminal->blackout_until_ns - delay_ns);
		return hold(skb, &stamp, direction, settings->flags);
	}
	if (!(now.step->flags & IN_VIEW))
		return count(number, direction, OUT_OF_VIEW, size);

	struct request request = {
		.now_bytes = now.bytes,
		.last_bytes = now.last_bytes,
		.limit = curve->queue_limit,
		.stream = (settings->seed * 8192 + index) * 0xd1342543de82ef95ULL,
		.onset = now.step->flags & ALL_LOST ? 1ULL << 32 : now.step->loss_onset,
		.recovery = settings->recovery,
		.generation = settings->generation,
		.limit_in_packets = curve->queue_unit == IN_PACKETS,
		.terminal = number,
		.weight = terminal->weight,
		.bytes = size.bytes,
		.packets = size.packets,
	};
	struct point later;
	if (curve->queue_unit == IN_NS && locate(curve, time_ns + curve->queue_limit, &later))
		request.limit = later.bytes - now.bytes < MAX_QUEUE_BYTES ? later.bytes - now.bytes : MAX_QUEUE_BYTES;
	u32 fate = admit(index, &request);
	if (fate == QUEUE_FULL && settings->flags & HEAD_DROP) {
		stamp.flags = OVERFLOW;
		return hold(skb, &stamp, direction, settings->flags);
	}
	// Behind an outage that never ends, the queue never moves.
	if (fate == OUT_OF_VIEW && !(now.step->flags & SETS))
		fate = QUEUE_FULL;
	if (fate != ENTERED)
		return count(number, direction, fate, size);

	u32 delay_us = 0;
	u64 due = time_of(curve, request.position, &delay_us) - settings->clock_offset_ns + delay_us * 1000ULL;
	if ((s64)(due - now_ns) > (s64)LONGEST_WAIT_NS)
		return count(number, direction, QUEUE_FULL, size);
	// A falling delay does not reorder packets.
	if (due < link->last_due_ns)
		due = link->last_due_ns;
	link->last_due_ns = due;
	stamp.delay_us = delay_us;
	set_due(&stamp, due);
	return hold(skb, &stamp, direction, settings->flags);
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
	if (settings->flags & KERNEL_HOLDER) {
		// `fq` lets go at its horizon of 71 minutes, and an outage may be longer.
		if (due_ns(&stamp, now_ns) > now_ns)
			return hold(skb, &stamp, direction, settings->flags);
		bpf_set_hash_invalid(skb);
	}
	if (stamp.flags & PARKED)
		return shape(skb, number, direction, -1, 1);
	if (!(stamp.flags & PROBE)) {
		struct size size = measure(skb);
		int is_stale = stamp.epoch != (u8)terminal->epoch;
		if (is_stale && !(settings->flags & HOLD_IN_BLACKOUT))
			return count(number, direction, BLACKOUT, size);
		if (now_ns < *blocked_until_ns && !(stamp.flags & RETIMED))
			return count(number, direction, OBSTRUCTED, size);
		if (is_stale && now_ns < terminal->blackout_until_ns) {
			stamp.flags = RETIMED;
			set_due(&stamp, terminal->blackout_until_ns);
			return hold(skb, &stamp, direction, settings->flags);
		}
		count(number, direction, DELIVERED, size);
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
