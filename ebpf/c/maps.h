// SPDX-License-Identifier: MIT OR Apache-2.0
// What the programs share with the daemon. src/abi.rs has the same layouts and numbers.
#pragma once
#include "kernel.h"

#define MTU 1500
#define ETHERNET_BYTES 14
// A chance of 1.
#define CERTAIN (1ULL << 32)

// The link's settings that never change. The loader sets them.
const volatile u32 LINK_MTU = MTU;
const volatile u32 JITTER_US = 0;
const volatile u64 REORDER_CHANCE = 0; // of 2^32
const volatile u64 OUTAGE_HOLD_NS = 0; // for an outage that is made by hand

enum direction { DOWN, UP };

// Interface indices, which the daemon chooses so that no map is needed to find a link.
enum {
	IF_ENDPOINT = 100,	   // eth0, in a terminal and in the ground
	IF_SKY_SIDE = 102,	   // in a satellite
	IF_GROUND_SIDE = 103,	   // in a satellite
	IF_HOLDER = 110,	   // in the switch, plus the direction
	IF_FIRST_TERMINAL = 200,   // in the switch
	IF_FIRST_SATELLITE = 1000, // in the switch and in the ground
};

enum { HEAD_DROP = 1, HOLD_IN_BLACKOUT = 2, KERNEL_HOLDER = 4, BYPASS = 8, CODEL = 16, PIE = 32, ECN = 64 };

struct settings {
	u64 clock_offset_ns; // the lab's time minus the kernel's, wrapping
	u64 fixed_now_ns;    // stands in for the kernel's time unless it is 0; for tests
	u64 seed;
	u32 generation; // changes when the clock jumps, which empties every queue
	u32 flags;
	u64 recovery; // the chance that a burst of loss ends, of 2^32
};

struct terminal {
	u64 blackout_until_ns;
	u32 satellite;
	u16 weight;
	u16 epoch; // counts handoffs
};

enum queue_unit { IN_BYTES, IN_PACKETS, IN_NS };

// One direction of one satellite: `count` steps from `first`, and then one that marks their end.
struct curve {
	u64 period_ns; // 0 unless it loops
	u64 period_bytes;
	u64 queue_limit;
	u64 typical_queue_bytes;
	u32 first;
	u32 count;
	u32 queue_unit;
	u32 unused;
};

// With GOES_DARK, what ends the pass is an outage that is too long to wait in.
enum { IN_VIEW = 1, SETS = 2, ALL_LOST = 4, GOES_DARK = 8 };

struct step {
	u64 start_ns;
	u64 before_bytes; // what the link could carry before this step
	u64 rate_bytes;	  // each second
	u64 last_bytes;	  // the curve's value when this pass ends, or U64_MAX
	u32 loss_onset;	  // the chance that a burst of loss starts, of 2^32
	u32 delay_us : 24;
	u32 flags : 8;
};

enum { FIXES_RATE = 1, FIXES_DELAY = 2, FIXES_LOSS = 4 };

// What stands in for one link's trace.
struct change {
	u64 rate_bytes;
	u64 loss_onset;
	u64 queue_bytes; // 0 leaves the limit
	u32 delay_us;
	u32 flags;
};

// An active queue's drops are counted apart, in `struct signals`.
enum fate { ENTERED, DELIVERED, QUEUE_FULL, BLACKOUT, OUT_OF_VIEW, LOST, OBSTRUCTED, FATES, MANAGED = FATES };

struct signals {
	u64 dropped;
	u64 marked;
};

struct counters {
	u64 packets[FATES];
	u64 bytes[FATES];
};

// Why a frame is not let onto a link at all.
enum rejection { STRAY, MULTICAST, OVERSIZE, NOT_IP, REJECTIONS, ACCEPTED = REJECTIONS };
#define FIRST_REJECTION 16

// Stands for a terminal's number where a frame is for none of them.
#define NOBODY 255

struct rejections {
	u64 packets[REJECTIONS];
};

// The lab's two prefixes. Terminal n's addresses are these with a last byte of n + 1.
struct prefixes {
	u8 v6[16];
	u8 v4[4];
} __attribute__((aligned(4)));

#define LATENESS_BUCKETS 24

// Bucket n counts packets released less than 2^n microseconds late, and no earlier bucket's.
struct lateness {
	u64 buckets[LATENESS_BUCKETS];
	u64 worst_ns;
};

// Hash maps replace a value in one step, so a program never reads half an update.
MAP(SETTINGS, MAP_HASH, 1, struct settings);
MAP(TERMINALS, MAP_HASH, 256, struct terminal);
MAP(CURVES, MAP_ARRAY, 1, struct curve); // by satellite * 2 + direction
MAP(CHANGES, MAP_HASH, 1, struct change); // likewise
MAP(QUEUE_EMPTIES, MAP_ARRAY, 1, u64);	  // likewise: when, on the kernel's clock
MAP(STEPS, MAP_ARRAY, 1, struct step);
MAP(BLOCKED_UNTIL, MAP_ARRAY, 1, u64);		     // by satellite
MAP(COUNTERS, MAP_PERCPU_ARRAY, 1, struct counters); // by terminal * 2 + direction
MAP(SIGNALS, MAP_PERCPU_ARRAY, 1, struct signals);   // likewise
MAP(PARKED_BYTES, MAP_ARRAY, 512, s64);		     // by terminal * 2 + direction
MAP(LATENESS, MAP_PERCPU_ARRAY, 1, struct lateness);
MAP(REJECTED, MAP_PERCPU_ARRAY, 512, struct rejections); // by terminal * 2 + direction
MAP(PREFIXES, MAP_ARRAY, 1, struct prefixes);
