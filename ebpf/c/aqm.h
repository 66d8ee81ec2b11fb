// SPDX-License-Identifier: MIT OR Apache-2.0
// Active queues: CoDel (RFC 8289) and PIE (RFC 8033), with the RFCs' own parameters.
//
// CoDel decides as a packet reaches the head of the queue. In a FIFO that moment is known when the packet
// comes, so it is run then, with that moment as its clock. Neither takes a lock: if two CPUs meet here, one
// step of the controller is made twice or not at all.
#pragma once
#include "curve.h"
#include "packet.h"

#define NS_PER_MS 1000000LL
#define CODEL_TARGET_NS (5 * NS_PER_MS)
#define CODEL_INTERVAL_NS (100 * NS_PER_MS)
#define CODEL_MOST_COUNT (1 << 20)
#define PIE_REFERENCE_NS (15 * NS_PER_MS)
#define PIE_UPDATE_NS (15 * NS_PER_MS)
#define PIE_BURST_NS (150 * NS_PER_MS)
#define PIE_LONGEST_NS (10000 * NS_PER_MS)
// PIE's timer is run when a packet comes. After a longer pause than this many ticks, it starts afresh.
#define PIE_MOST_TICKS 64
// Section 5.2: the rate is measured over at least this many bytes.
#define PIE_SAMPLE_BYTES 16384
#define PERCENT ((s64)CERTAIN / 100)
#define IPV4_ECN 0x03
#define IPV6_ECN 0x30
#define IPV4_CHECKSUM_AT (ETHERNET_BYTES + 10)

enum verdict { PASS, MARK_OR_DROP, DROP };

// A packet as it finds the queue.
struct arrival {
	u64 time_ns;
	u64 idle_ns;	// when the packet before it leaves, or left
	u64 backlog;	// in bytes
	u64 rate_bytes; // the link's now
	u64 carried;	// the link's curve now
	u64 basis;	// and which curve that is
	u64 stream;	// of random numbers
	u32 generation;
	u32 flags;
};

struct controller {
	u64 generation;
	struct {
		u64 above_until_ns; // the RFC's first_above_time
		u64 next_drop_ns;
		u32 count;
		u32 last_count;
		u64 is_dropping;
	} codel;
	struct {
		u64 next_update_ns;
		u64 sample_ns; // the mean time that the link has taken for PIE_SAMPLE_BYTES
		u64 sample_began_ns;
		u64 sample_began_bytes;
		u64 basis;
		s64 chance;	// of 2^32
		s64 summed_chance;
		s64 old_delay_ns;
		s64 burst_ns;
		u64 draws;
	} pie;
};

MAP(CONTROLLERS, MAP_ARRAY, 1, struct controller); // by satellite * 2 + direction

// The interval over the square root of `count`, by Newton's method.
INLINE u64 codel_spacing_ns(u32 count)
{
	u64 square = (u64)count << 20, root = 1 << 20;
	for (int step = 0; step < 16; step++)
		root = (root + square / root) / 2;
	return CODEL_INTERVAL_NS * 1024ULL / root;
}

INLINE enum verdict codel(struct controller *controller, const struct arrival *arrival)
{
	typeof(controller->codel) *state = &controller->codel;
	u64 head_ns = arrival->idle_ns > arrival->time_ns ? arrival->idle_ns : arrival->time_ns;
	int is_standing = 0;
	if (head_ns - arrival->time_ns < CODEL_TARGET_NS || arrival->backlog <= MTU)
		state->above_until_ns = 0;
	else if (!state->above_until_ns)
		state->above_until_ns = head_ns + CODEL_INTERVAL_NS;
	else
		is_standing = head_ns >= state->above_until_ns;

	if (!is_standing) {
		state->is_dropping = 0;
		return PASS;
	}
	if (state->is_dropping) {
		if (head_ns < state->next_drop_ns)
			return PASS;
		state->count += state->count < CODEL_MOST_COUNT;
	} else {
		// Soon after a spell of drops, the next starts at the pace which that one reached.
		u32 lately = state->count - state->last_count;
		int is_soon = head_ns < state->next_drop_ns + 16 * CODEL_INTERVAL_NS;
		state->last_count = state->count = lately > 1 && is_soon ? lately : 1;
		state->next_drop_ns = head_ns;
		state->is_dropping = 1;
	}
	state->next_drop_ns += codel_spacing_ns(state->count);
	return MARK_OR_DROP;
}

// One tick of PIE's timer. It is a global function so that the verifier walks it once.
__attribute__((noinline)) int update_pie(u32 index, s64 delay_ns)
{
	struct controller *controller = lookup(&CONTROLLERS, index);
	if (!controller)
		return 0;
	typeof(controller->pie) *state = &controller->pie;
	if (delay_ns > PIE_LONGEST_NS)
		delay_ns = PIE_LONGEST_NS;
	// Alpha is 0.125 and beta 1.25 for each second. 4504 / 2^20 is 2^32 / 10^12.
	s64 step = (125 * (delay_ns - PIE_REFERENCE_NS) + 1250 * (delay_ns - state->old_delay_ns)) * 4504 >> 20;
	s64 chance = state->chance;
	if (chance >= 10 * PERCENT)
		step = step < 2 * PERCENT ? step : 2 * PERCENT;
	else
		step >>= chance < PERCENT / 10000 ? 11 :
			 chance < PERCENT / 1000  ? 9 :
			 chance < PERCENT / 100	  ? 7 :
			 chance < PERCENT / 10	  ? 5 :
			 chance < PERCENT	  ? 3 : 1;
	chance += step;
	chance = chance < 0 ? 0 : chance > (s64)CERTAIN ? (s64)CERTAIN : chance;
	if (!delay_ns && !state->old_delay_ns)
		chance = (u64)chance * 98 / 100;
	state->burst_ns = state->burst_ns > PIE_UPDATE_NS ? state->burst_ns - PIE_UPDATE_NS : 0;
	if (!chance && delay_ns < PIE_REFERENCE_NS / 2 && state->old_delay_ns < PIE_REFERENCE_NS / 2)
		state->burst_ns = PIE_BURST_NS;
	state->chance = chance;
	state->old_delay_ns = delay_ns;
	state->next_update_ns += PIE_UPDATE_NS;
	return 0;
}

// The departure rate, as in section 5.2. A trace's rate at one moment can be far from it.
INLINE void measure_rate(struct controller *controller, const struct arrival *arrival)
{
	typeof(controller->pie) *state = &controller->pie;
	u64 bytes = arrival->carried - state->sample_began_bytes;
	if (!state->sample_ns || state->basis != arrival->basis) {
		state->sample_ns = arrival->rate_bytes ? time_for(PIE_SAMPLE_BYTES, arrival->rate_bytes) : 0;
		state->basis = arrival->basis;
	} else if ((s64)bytes >= PIE_SAMPLE_BYTES) {
		u64 latest_ns = (arrival->time_ns - state->sample_began_ns) * PIE_SAMPLE_BYTES / bytes;
		state->sample_ns = (3 * state->sample_ns + (latest_ns < PIE_LONGEST_NS ? latest_ns : PIE_LONGEST_NS)) / 4;
	} else {
		return;
	}
	state->sample_began_ns = arrival->time_ns;
	state->sample_began_bytes = arrival->carried;
}

INLINE enum verdict pie(u32 index, struct controller *controller, const struct arrival *arrival)
{
	typeof(controller->pie) *state = &controller->pie;
	measure_rate(controller, arrival);
	if (!state->next_update_ns || arrival->time_ns > state->next_update_ns + (PIE_MOST_TICKS - 1) * PIE_UPDATE_NS) {
		state->next_update_ns = arrival->time_ns + PIE_UPDATE_NS;
		state->chance = state->old_delay_ns = 0;
		state->burst_ns = PIE_BURST_NS;
	}
	// The queue's length over the link's rate, as in section 5.2. It does not foresee an outage.
	u64 empty_ns = arrival->idle_ns;
	if (arrival->backlog && state->sample_ns)
		empty_ns = arrival->time_ns + arrival->backlog * state->sample_ns / PIE_SAMPLE_BYTES;
	for (int tick = 0; tick < PIE_MOST_TICKS && state->next_update_ns <= arrival->time_ns; tick++) {
		s64 delay_ns = empty_ns - state->next_update_ns;
		update_pie(index, delay_ns & ~(delay_ns >> 63));
	}

	int is_light = state->old_delay_ns < PIE_REFERENCE_NS / 2 && state->chance < 20 * PERCENT;
	if (state->burst_ns || is_light || arrival->backlog <= 2 * MTU)
		return PASS;
	// Section 5.4: drops come neither too close together nor too far apart.
	state->summed_chance = state->chance ? state->summed_chance + state->chance : 0;
	if (state->summed_chance < 85 * PERCENT)
		return PASS;
	if (state->summed_chance < 850 * PERCENT && (s64)draw(~arrival->stream, ++state->draws) >= state->chance)
		return PASS;
	state->summed_chance = 0;
	return state->chance < 10 * PERCENT ? MARK_OR_DROP : DROP;
}

__attribute__((noinline)) int manage(u32 index, struct arrival *arrival)
{
	struct controller *controller = lookup(&CONTROLLERS, index);
	if (!controller || !arrival)
		return PASS;
	if (controller->generation != arrival->generation)
		*controller = (struct controller){ .generation = arrival->generation };
	return arrival->flags & CODEL ? codel(controller, arrival) : pie(index, controller, arrival);
}

// The first two bytes of an IP header, which hold the ECN field (RFC 3168).
union ecn_word {
	u8 bytes[2];
	u16 word;
};

// Reads the word, and returns the field's place in its second byte.
INLINE u8 find_ecn(struct __sk_buff *skb, union ecn_word *word)
{
	if (bpf_skb_load_bytes(skb, ETHERNET_BYTES, word, sizeof(*word)))
		return 0;
	return word->bytes[0] >> 4 == 4 ? IPV4_ECN : IPV6_ECN;
}

INLINE int understands_marks(struct __sk_buff *skb)
{
	union ecn_word word;
	u8 field = find_ecn(skb, &word);
	return (word.bytes[1] & field) != 0;
}

// Sets "congestion experienced".
INLINE void mark(struct __sk_buff *skb)
{
	union ecn_word before;
	u8 field = find_ecn(skb, &before);
	union ecn_word after = before;
	after.bytes[1] |= field;
	if (!bpf_skb_store_bytes(skb, ETHERNET_BYTES, &after, sizeof(after), 0) && field == IPV4_ECN)
		bpf_l3_csum_replace(skb, IPV4_CHECKSUM_AT, before.word, after.word, sizeof(u16));
}
