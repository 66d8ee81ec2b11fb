// SPDX-License-Identifier: MIT OR Apache-2.0
// The trace as a cumulative-bytes curve, and its inverse, in integers.
#pragma once
#include "maps.h"

#define NS_PER_S 1000000000ULL
#define SEARCH_DEPTH 24

INLINE u64 bytes_in(u64 time_ns, u64 rate_bytes)
{
	return time_ns / NS_PER_S * rate_bytes + time_ns % NS_PER_S * rate_bytes / NS_PER_S;
}

INLINE u64 time_for(u64 bytes, u64 rate_bytes)
{
	return bytes / rate_bytes * NS_PER_S + (bytes % rate_bytes * NS_PER_S + rate_bytes - 1) / rate_bytes;
}

// The index of the last step whose start (or `before_bytes`) is at most `value`.
// It is a global function so that the verifier walks its loop once and not at each call.
__attribute__((noinline)) int find_step(u32 first, u32 count, u64 value, int by_bytes)
{
	for (int depth = 0; depth < SEARCH_DEPTH && count > 1; depth++) {
		u32 half = count / 2;
		struct step *middle = lookup(&STEPS, first + half);
		if (!middle)
			break;
		u64 key = by_bytes ? middle->before_bytes : middle->start_ns;
		// Both are under 2^63, so this is all ones if the key is too large. It saves a branch.
		u64 too_large = (u64)((s64)(value - key) >> 63);
		asm volatile("" : "+r"(too_large));
		first += half & ~too_large;
		count -= half;
	}
	return first;
}

struct point {
	struct step *step;
	u64 bytes;	// what the link could have carried by now
	u64 last_bytes; // and by the end of this pass
};

INLINE int locate(const struct curve *curve, u64 time_ns, struct point *point)
{
	u64 laps = curve->period_ns ? time_ns / curve->period_ns : 0;
	time_ns -= laps * curve->period_ns;
	struct step *step = lookup(&STEPS, find_step(curve->first, curve->count, time_ns, 0));
	if (!step)
		return 0;
	u64 lap_bytes = laps * curve->period_bytes;
	point->step = step;
	point->bytes = lap_bytes + step->before_bytes + bytes_in(time_ns - step->start_ns, step->rate_bytes);
	point->last_bytes = step->last_bytes == U64_MAX ? U64_MAX : lap_bytes + step->last_bytes;
	return 1;
}

// When the link has carried `bytes`, which is above 0 and on the curve. Gives the delay then, too.
INLINE u64 time_of(const struct curve *curve, u64 bytes, u32 *delay_us)
{
	u64 laps = curve->period_ns ? (bytes - 1) / curve->period_bytes : 0;
	bytes -= laps * curve->period_bytes;
	u32 index = find_step(curve->first, curve->count, bytes - 1, 1);
	struct step *step = lookup(&STEPS, index), *next = lookup(&STEPS, index + 1);
	if (!step || !next)
		return 0;
	u64 time_ns = step->start_ns + time_for(bytes - step->before_bytes, step->rate_bytes);
	*delay_us = step->delay_us;
	return laps * curve->period_ns + (time_ns < next->start_ns ? time_ns : next->start_ns);
}
