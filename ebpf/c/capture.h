// SPDX-License-Identifier: MIT OR Apache-2.0
// Copying a terminal's packets to the daemon, each with what became of it.
#pragma once
#include "maps.h"

#define RING_BYTES (4 << 20)
#define RING_NO_WAKEUP 1
// Stands for the terminal's own satellite.
#define SERVING (-1)

// src/capture.rs reads it.
struct sighting {
	u64 time_ns;
	u32 length; // of the IP packet; a super-packet's bytes are cut at the MTU
	u16 satellite;
	u16 epoch;
	u8 terminal;
	u8 direction;
	u8 event; // a fate, or FIRST_REJECTION plus a rejection
	u8 unused[5];
	u8 bytes[MTU];
};

struct watch {
	u64 is_on;
	u64 missed; // for want of room in the ring
};

struct {
	int (*type)[MAP_RINGBUF];
	int (*max_entries)[RING_BYTES];
} SIGHTINGS SECTION(".maps");
MAP(DRAFT, MAP_PERCPU_ARRAY, 1, struct sighting);
MAP(WATCHES, MAP_ARRAY, 256, struct watch); // by terminal

INLINE void capture(struct __sk_buff *skb, u32 number, enum direction direction, int satellite, u32 event)
{
	struct watch *watch = lookup(&WATCHES, number);
	if (!watch || !watch->is_on)
		return;
	struct sighting *sighting = lookup(&DRAFT, 0);
	struct terminal *terminal = lookup(&TERMINALS, number);
	if (!sighting || !terminal)
		return;
	sighting->time_ns = bpf_ktime_get_ns();
	sighting->length = skb->len - ETHERNET_BYTES;
	sighting->satellite = satellite == SERVING ? terminal->satellite : (u32)satellite;
	sighting->epoch = terminal->epoch;
	sighting->terminal = number;
	sighting->direction = direction;
	sighting->event = event;
	// Written so that the verifier sees a size from 1 to the MTU.
	u64 last = sighting->length - 1;
	asm volatile("" : "+r"(last));
	if (last >= MTU)
		last = MTU - 1;
	asm volatile("" : "+r"(last));
	u64 size = __builtin_offsetof(struct sighting, bytes) + last + 1;
	if (bpf_skb_load_bytes(skb, ETHERNET_BYTES, sighting->bytes, last + 1) ||
	    bpf_ringbuf_output(&SIGHTINGS, sighting, size, RING_NO_WAKEUP))
		__sync_fetch_and_add(&watch->missed, 1);
}
