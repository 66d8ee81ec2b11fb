// SPDX-License-Identifier: MIT OR Apache-2.0
// Sizing, counting and stamping a packet.
#pragma once
#include "capture.h"

#define PROTOCOL_TCP 6
#define TICK_SHIFT 10
#define TICK_BITS 40

enum {
	PARKED = 1,   // waits out a blackout, and is shaped after it
	OVERFLOW = 2, // has no place in the queue: the holder drops the oldest for it
	RETIMED = 4,  // has left the queue, and waits out a blackout
	EARLY = 6,    // skips the delay, and overtakes others
	PROBE = 8,    // is not shaped or counted
};

// Takes the place of the two MAC addresses while a packet is held. src/stamp.rs reads it too.
struct stamp {
	u64 due : TICK_BITS; // the kernel's time in ticks of 1,024 ns, wrapping
	u64 delay_us : 24;
	u32 terminal : 8;
	u32 epoch : 8;
	u32 satellite : 11;
	u32 has_gaps : 1; // the Ethernet type is then a mask of the segments that the holder is to cut out
	u32 flags : 4;
} __attribute__((packed));
_Static_assert(sizeof(struct stamp) == 12, "a stamp replaces two MAC addresses");

INLINE void set_due(struct stamp *stamp, u64 due_ns)
{
	stamp->due = (due_ns + (1 << TICK_SHIFT) - 1) >> TICK_SHIFT;
}

// The time, nearest to now, that the stamp's wrapped ticks stand for.
INLINE u64 due_ns(const struct stamp *stamp, u64 now_ns)
{
	const int spare = 64 - TICK_BITS - TICK_SHIFT;
	return now_ns + ((s64)((((u64)stamp->due << TICK_SHIFT) - now_ns) << spare) >> spare);
}

struct size {
	u32 bytes;
	u32 packets;
	u32 each; // the bytes of each but the last
};

// The IP packets that a frame stands for. Each segment of a super-packet has its own headers.
INLINE struct size measure(struct __sk_buff *skb)
{
	struct size size = { skb->len - ETHERNET_BYTES, 1, skb->len - ETHERNET_BYTES };
	u32 segment = skb->gso_size;
	u8 ip[10], offset = 0;
	if (!segment || bpf_skb_load_bytes(skb, ETHERNET_BYTES, ip, sizeof(ip)))
		return size;
	int is_v4 = ip[0] >> 4 == 4;
	u32 headers = is_v4 ? (ip[0] & 15) * 4 : 40;
	if ((is_v4 ? ip[9] : ip[6]) == PROTOCOL_TCP) {
		bpf_skb_load_bytes(skb, ETHERNET_BYTES + headers + 12, &offset, 1);
		headers += (offset >> 4) * 4;
	} else {
		headers += 8;
	}
	if (size.bytes > headers) {
		size.packets = (size.bytes - headers + segment - 1) / segment;
		size.each = headers + segment;
		size.bytes += (size.packets - 1) * headers;
	}
	return size;
}

struct packet {
	struct __sk_buff *skb;
	u32 terminal;
	enum direction direction;
	int satellite;
	struct size size;
};

INLINE struct signals *signals_of(const struct packet *packet)
{
	return lookup(&SIGNALS, packet->terminal * 2 + packet->direction);
}

// Counts a packet's fate, and returns the action that drops it.
INLINE int count(const struct packet *packet, u32 fate)
{
	struct counters *counters = lookup(&COUNTERS, packet->terminal * 2 + packet->direction);
	asm volatile("" : "+r"(fate));
	if (counters && fate < FATES) {
		counters->packets[fate] += packet->size.packets;
		counters->bytes[fate] += packet->size.bytes;
	}
	capture(packet->skb, packet->terminal, packet->direction, packet->satellite, fate);
	return TC_ACT_SHOT;
}

INLINE void note_lateness(u64 late_ns)
{
	struct lateness *lateness = lookup(&LATENESS, 0);
	if (!lateness || (s64)late_ns < 0)
		return;
	u32 bucket = 0;
	for (u64 late_us = late_ns / 1000; late_us && bucket < LATENESS_BUCKETS - 1; late_us >>= 1)
		bucket++;
	lateness->buckets[bucket]++;
	if (late_ns > lateness->worst_ns)
		lateness->worst_ns = late_ns;
}
