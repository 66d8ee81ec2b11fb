// SPDX-License-Identifier: MIT OR Apache-2.0
// One link's queue. No packet is in it: it is a position on the curve, and a share for each terminal.
//
// A stamped packet cannot be overtaken, so the link is a FIFO, and fairness comes from dropping
// (Addanki et al., IFIP Networking 2018). Each terminal has a shadow queue, drained as a weighted
// fair scheduler would drain it, and a packet is dropped when its terminal's shadow is full.
#pragma once
#include "maps.h"

#define SLOTS 256
// Shadow packet counts are in 256ths, because a shadow drains by bytes.
#define PACKET_FRACTION 256
// However many terminals share a queue, each may keep this much, so that TCP can still work.
#define LEAST_PACKETS 4
// The most segments of a super-packet that can be lost one by one.
#define MOST_LOSABLE 16

// Set by the loader. It bounds `drain`, so that a small lab is quick to verify.
const volatile u32 TERMINAL_COUNT = SLOTS;

struct shadow {
	u32 bytes;
	u32 packets;
	u32 weight; // 0 while it is not in `active`
};

struct link {
	struct bpf_spin_lock lock; // two CPUs can run the shaper at once
	u32 generation;
	u64 position; // the curve's value when the last packet admitted will have left
	u64 basis;    // which curve that is: a fixed rate, or 0 for the trace
	u64 idle_ns;  // and the lab's time then
	u64 last_due_ns;
	u64 draws;
	u64 passed; // packets that have had a place, which numbers the draws for their jitter
	u64 shadow_bytes;
	u32 shadow_weight;
	u32 active_count;
	u32 in_burst;
	// The state of `drain`'s loop. In registers, the verifier would follow each path of it apart.
	struct {
		u64 carried;
		u32 weight;
		u32 left;
		u32 lost;
	} pass;
	u8 active[SLOTS];
	struct shadow shadows[SLOTS];
};

MAP(LINKS, MAP_ARRAY, 1, struct link); // by satellite * 2 + direction

struct request {
	u64 now_bytes;
	u64 last_bytes;
	u64 limit;
	u64 stream;   // of random numbers
	u64 onset;    // of 2^32
	u64 recovery; // of 2^32; 0 makes losses independent
	u64 basis;
	u64 resume_bytes; // where the queue goes on from if the basis is new; 0 leaves the old queue behind
	u64 position;	  // the answer
	u32 generation;
	u32 limit_in_packets;
	u32 terminal;
	u32 weight;
	u32 bytes;    // these two leave without the segments that are lost
	u32 packets;
	u32 each_bytes;
	u32 lost; // a mask of those segments
};

// Takes from the shadows, by weight, whatever the link has carried since the last packet.
// What an emptied shadow leaves over goes to the others at the next packet.
INLINE void drain(struct link *link, u64 backlog)
{
	if (link->shadow_bytes <= backlog)
		return;
	link->pass.carried = backlog ? link->shadow_bytes - backlog : 1ULL << 47;
	link->pass.weight = backlog ? link->shadow_weight : 1;
	link->pass.left = link->active_count;
	for (u64 n = TERMINAL_COUNT; n; n--) {
		asm volatile("" ::: "memory");
		if (!link->pass.left)
			break;
		u8 *slot = &link->active[(u8)--link->pass.left];
		struct shadow *shadow = &link->shadows[*slot];
		u64 part = link->pass.carried * shadow->weight / link->pass.weight;
		if (part < shadow->bytes) {
			shadow->packets -= (shadow->packets * part + shadow->bytes / 2) / shadow->bytes;
			shadow->bytes -= part;
			link->shadow_bytes -= part;
			continue;
		}
		link->shadow_bytes -= shadow->bytes;
		link->shadow_weight -= shadow->weight;
		shadow->bytes = shadow->packets = shadow->weight = 0;
		*slot = link->active[(u8)--link->active_count];
	}
}

// 1 if `a` is below `b`, which are both under 2^63. The verifier would follow each side of a branch apart.
INLINE u64 is_below(u64 a, u64 b)
{
	u64 difference = a - b;
	asm volatile("" : "+r"(difference));
	difference >>= 63;
	asm volatile("" : "+r"(difference));
	return difference;
}

// Gilbert's two-state model, drawn for each segment. Returns whether any is left.
INLINE int lose(struct link *link, struct request *request)
{
	if (!request->onset) {
		link->in_burst = 0;
		return 1;
	}
	// Where `each_bytes` is 0, the holder cannot cut a super-packet, which then shares one fate.
	u32 count = request->each_bytes && request->packets <= MOST_LOSABLE ? request->packets : 1;
	u64 has_bursts = is_below(0, request->recovery) & is_below(request->onset, CERTAIN);
	link->pass.lost = link->pass.left = 0;
	for (u32 segment = 0; segment < MOST_LOSABLE && segment < count; segment++) {
		u64 drawn = draw(request->stream, ++link->draws), continues = link->in_burst & has_bursts;
		link->in_burst = (continues & (is_below(drawn, request->recovery) ^ 1)) |
				 ((continues ^ 1) & is_below(drawn, request->onset));
		link->pass.lost |= link->in_burst << segment;
		link->pass.left += link->in_burst ^ 1;
		asm volatile("" ::: "memory");
	}
	if (!link->pass.left || !link->pass.lost)
		return link->pass.left;
	request->lost = link->pass.lost;
	request->bytes = link->in_burst ? link->pass.left * request->each_bytes :
					  request->bytes - (count - link->pass.left) * request->each_bytes;
	request->packets = link->pass.left;
	return 1;
}

INLINE enum fate enqueue(struct link *link, struct request *request)
{
	if (!lose(link, request))
		return LOST;
	struct shadow *shadow = &link->shadows[(u8)request->terminal];
	u64 weight = link->shadow_weight - shadow->weight + request->weight;
	u64 share = request->limit * request->weight / weight, least = LEAST_PACKETS, held;
	if (request->limit_in_packets) {
		held = (shadow->packets + PACKET_FRACTION / 2) / PACKET_FRACTION + request->packets;
	} else {
		held = (u64)shadow->bytes + request->bytes;
		least *= MTU;
	}
	if (least > request->limit)
		least = request->limit;
	// An empty shadow takes one packet of any size, so a small limit cannot wedge a link.
	if (!request->limit || (shadow->bytes && held > share && held > least))
		return QUEUE_FULL;
	if (link->position + request->bytes > request->last_bytes)
		return OUT_OF_VIEW;

	if (!shadow->weight)
		link->active[(u8)link->active_count++] = request->terminal;
	link->shadow_weight = weight;
	link->shadow_bytes += request->bytes;
	shadow->weight = request->weight;
	shadow->bytes += request->bytes;
	shadow->packets += request->packets * PACKET_FRACTION;
	request->position = link->position += request->bytes;
	return ENTERED;
}

// Admits a packet and gives its position, or says why it is dropped.
// It is a global function so that the verifier walks `drain` once.
__attribute__((noinline)) int admit(u32 index, struct request *request)
{
	struct link *link = lookup(&LINKS, index);
	if (!link || !request)
		return QUEUE_FULL;
	bpf_spin_lock(&link->lock);
	if (link->generation != request->generation) {
		link->generation = request->generation;
		link->basis = request->basis;
		link->position = link->idle_ns = link->last_due_ns = link->draws = link->passed = link->in_burst = 0;
	}
	if (link->basis != request->basis) {
		link->basis = request->basis;
		link->position = request->resume_bytes;
		if (!request->resume_bytes)
			link->idle_ns = link->last_due_ns = 0;
	}
	if (link->position < request->now_bytes)
		link->position = request->now_bytes;
	drain(link, link->position - request->now_bytes);
	enum fate fate = enqueue(link, request);
	bpf_spin_unlock(&link->lock);
	return fate;
}
