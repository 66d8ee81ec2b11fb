// SPDX-License-Identifier: MIT OR Apache-2.0
// A link as it is now: its trace, with whatever `set` has put in the trace's place.
#pragma once
#include "curve.h"

struct course {
	const struct curve *curve;
	struct change change; // all zeros if there is none
};

INLINE int has_fixed_rate(const struct course *course)
{
	return course->change.flags & FIXES_RATE;
}

// What the link could have carried by `time_ns`.
INLINE u64 bytes_by(const struct course *course, u64 time_ns)
{
	struct point point;
	if (has_fixed_rate(course))
		return bytes_in(time_ns, course->change.rate_bytes);
	return locate(course->curve, time_ns, &point) ? point.bytes : 0;
}

INLINE u32 delay_us_of(const struct course *course, u32 traced_us)
{
	return course->change.flags & FIXES_DELAY ? course->change.delay_us : traced_us;
}

INLINE u64 loss_onset_of(const struct course *course, const struct step *step)
{
	if (course->change.flags & FIXES_LOSS)
		return course->change.loss_onset;
	// The loss of every packet is an outage, which a fixed rate ends.
	if (step->flags & ALL_LOST)
		return has_fixed_rate(course) ? 0 : CERTAIN;
	return step->loss_onset;
}

// When the link has carried `bytes`. `delay_us` comes as the delay now, and leaves as the delay then.
INLINE u64 leaving_ns(const struct course *course, u64 bytes, u32 *delay_us)
{
	u64 time_ns;
	if (has_fixed_rate(course)) {
		struct point then;
		time_ns = time_for(bytes, course->change.rate_bytes);
		if (locate(course->curve, time_ns, &then) && then.step->flags & IN_VIEW)
			*delay_us = then.step->delay_us;
	} else {
		time_ns = time_of(course->curve, bytes, delay_us);
	}
	*delay_us = delay_us_of(course, *delay_us);
	return time_ns;
}
