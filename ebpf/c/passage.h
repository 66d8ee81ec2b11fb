// SPDX-License-Identifier: MIT OR Apache-2.0
// When a link delivers a packet, from its rate, its queue, its loss and its delay.
#pragma once
#include "aqm.h"
#include "change.h"
#include "queue.h"

// A stamp wraps after 13 days; no packet is kept longer than this.
#define LONGEST_WAIT_NS (86400 * NS_PER_S)
// After a change of rate, packets wait behind those that were stamped before it, if those leave this soon.
#define LONGEST_HANDOVER_NS (2 * NS_PER_S)
#define MAX_QUEUE_BYTES (1ULL << 30)
// Counts as a full queue, though no packet can make room for it.
#define NEVER_LEAVES (MANAGED + 1)

// The calls from `release` to `admit` have no room for these on the stack: Linux 6.1 rounds each frame up to 32 bytes.
MAP(REQUEST, MAP_PERCPU_ARRAY, 1, struct request);
MAP(ARRIVAL, MAP_PERCPU_ARRAY, 1, struct arrival);

// What a link decides for a packet.
struct passage {
	u64 now_ns;
	u64 due_ns;
	u32 delay_us;
	u32 satellite;
	u32 direction;
	u32 terminal;
	u32 weight;
	u32 may_mark; // comes as whether the packet can be marked, and leaves as whether it must be
	struct size size; // leaves without the segments that are lost
	u32 lost;	  // a mask of those
	u32 is_early;
};

INLINE int find_course(u32 index, struct course *course)
{
	struct change *change = lookup(&CHANGES, index);
	course->change = change ? *change : (struct change){};
	course->curve = lookup(&CURVES, index);
	return course->curve != 0;
}

// Gives a packet its place on a link, or says why it has none.
// It is a global function so that the verifier walks it once for each program.
__attribute__((noinline)) int place(struct passage *passage)
{
	if (!passage)
		return QUEUE_FULL;
	u32 index = passage->satellite * 2 + passage->direction;
	struct settings *settings = lookup(&SETTINGS, 0);
	struct link *link = lookup(&LINKS, index);
	struct request *request = lookup(&REQUEST, 0);
	struct course course;
	struct point now;
	if (!settings || !link || !request || !find_course(index, &course))
		return QUEUE_FULL;
	u64 time_ns = passage->now_ns + settings->clock_offset_ns;
	if (!locate(course.curve, time_ns, &now) || !(now.step->flags & IN_VIEW))
		return OUT_OF_VIEW;
	if (has_fixed_rate(&course)) {
		if (!course.change.rate_bytes)
			return OBSTRUCTED;
		now.bytes = bytes_by(&course, time_ns);
		now.last_bytes = U64_MAX;
	}

	*request = (struct request){
		.now_bytes = now.bytes,
		.last_bytes = now.last_bytes,
		.limit = course.change.queue_bytes ?: course.curve->queue_limit,
		.stream = (settings->seed * 8192 + index) * 0xd1342543de82ef95ULL,
		.onset = loss_onset_of(&course, now.step),
		.recovery = settings->recovery,
		.basis = course.change.rate_bytes,
		.generation = settings->generation,
		.limit_in_packets = course.curve->queue_unit == IN_PACKETS,
		.terminal = passage->terminal,
		.weight = passage->weight,
		.bytes = passage->size.bytes,
		.packets = passage->size.packets,
		.each_bytes = settings->flags & KERNEL_HOLDER ? 0 : passage->size.each,
	};
	if (course.curve->queue_unit == IN_NS) {
		u64 bytes = bytes_by(&course, time_ns + course.curve->queue_limit) - now.bytes;
		request->limit = bytes < MAX_QUEUE_BYTES ? bytes : MAX_QUEUE_BYTES;
	}
	int is_same_queue = link->generation == request->generation && link->basis == request->basis;
	if (!is_same_queue && link->idle_ns < time_ns + LONGEST_HANDOVER_NS)
		request->resume_bytes = bytes_by(&course, link->idle_ns > time_ns ? link->idle_ns : time_ns);

	u32 verdict = PASS;
	if (settings->flags & (CODEL | PIE) && is_same_queue) {
		struct arrival *arrival = lookup(&ARRIVAL, 0);
		if (!arrival)
			return QUEUE_FULL;
		*arrival = (struct arrival){
			.time_ns = time_ns,
			.idle_ns = link->idle_ns,
			.backlog = link->position > now.bytes ? link->position - now.bytes : 0,
			.rate_bytes = course.change.rate_bytes ?: now.step->rate_bytes,
			.carried = now.bytes,
			.basis = request->basis,
			.stream = request->stream,
			.generation = request->generation,
			.flags = settings->flags,
		};
		verdict = manage(index, arrival);
	}
	if (verdict == DROP || (verdict == MARK_OR_DROP && !passage->may_mark))
		return MANAGED;
	passage->may_mark = verdict == MARK_OR_DROP;

	u32 fate = admit(index, request);
	passage->lost = request->lost;
	passage->size.bytes = request->bytes;
	passage->size.packets = request->packets;
	if (fate == OUT_OF_VIEW && now.step->flags & GOES_DARK)
		return OBSTRUCTED;
	// Behind an outage that never ends, the queue never moves.
	if (fate == OUT_OF_VIEW && !(now.step->flags & SETS))
		return NEVER_LEAVES;
	if (fate != ENTERED)
		return fate;
	passage->delay_us = now.step->delay_us;
	link->idle_ns = leaving_ns(&course, request->position, &passage->delay_us);
	u64 *empties_ns = lookup(&QUEUE_EMPTIES, index);
	if (empties_ns)
		*empties_ns = link->idle_ns - settings->clock_offset_ns;
	u64 nth = 2 * ++link->passed;
	if (JITTER_US) {
		s64 delay_us = (s64)passage->delay_us - JITTER_US + (draw(request->stream + 1, nth) * 2 * JITTER_US >> 32);
		passage->delay_us = delay_us < 0 ? 0 : delay_us;
	}
	passage->is_early = draw(request->stream + 1, nth + 1) < REORDER_CHANCE;
	if (passage->is_early)
		passage->delay_us = 0;
	u64 due = link->idle_ns - settings->clock_offset_ns + passage->delay_us * 1000ULL;
	if ((s64)(due - passage->now_ns) > (s64)LONGEST_WAIT_NS)
		return NEVER_LEAVES;
	// A falling delay does not reorder packets.
	if (!passage->is_early)
		due = link->last_due_ns = due < link->last_due_ns ? link->last_due_ns : due;
	passage->due_ns = due;
	return ENTERED;
}

// A link's delay now, in microseconds.
__attribute__((noinline)) int delay_now(u32 index, u64 time_ns)
{
	struct course course;
	struct point now;
	if (!find_course(index, &course) || !locate(course.curve, time_ns, &now))
		return 0;
	return delay_us_of(&course, now.step->delay_us);
}
