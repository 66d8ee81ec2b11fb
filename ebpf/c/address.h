// SPDX-License-Identifier: MIT OR Apache-2.0
// Which frames a link takes, and whose they are. A link carries unicast IP within its MTU.
#pragma once
#include "packet.h"

#define IPV4_DESTINATION_AT (ETHERNET_BYTES + 16)
#define IPV6_DESTINATION_AT (ETHERNET_BYTES + 24)
#define FIRST_MULTICAST_BYTE 224
#define BROADCAST_HOST 255

struct destination {
	enum rejection rejection;
	u32 host; // the address's last byte if it is in the lab's prefix, and otherwise 0
};

INLINE struct destination destination_of(struct __sk_buff *skb)
{
	struct prefixes *lab = lookup(&PREFIXES, 0);
	union {
		u8 bytes[16];
		u32 words[4];
	} address;
	u8 type[2];
	if (!lab || bpf_skb_load_bytes(skb, ETHERNET_BYTES - sizeof(type), type, sizeof(type)))
		return (struct destination){ NOT_IP, 0 };
	// The last byte of an address is the top one of its last word.
	const u32 all_but_host = 0x00ffffff;
	if (type[0] == 0x08 && type[1] == 0x00 && !bpf_skb_load_bytes(skb, IPV4_DESTINATION_AT, &address, 4)) {
		if (address.bytes[0] >= FIRST_MULTICAST_BYTE)
			return (struct destination){ MULTICAST, 0 };
		u32 difference = (address.words[0] ^ *(u32 *)lab->v4) & all_but_host;
		return (struct destination){ ACCEPTED, difference ? 0 : address.bytes[3] };
	}
	if (type[0] == 0x86 && type[1] == 0xdd && !bpf_skb_load_bytes(skb, IPV6_DESTINATION_AT, &address, 16)) {
		if (address.bytes[0] == 0xff)
			return (struct destination){ MULTICAST, 0 };
		const u32 *own = (u32 *)lab->v6;
		u32 difference = (address.words[0] ^ own[0]) | (address.words[1] ^ own[1]) |
				 (address.words[2] ^ own[2]) | ((address.words[3] ^ own[3]) & all_but_host);
		// IPv6 has no broadcast address.
		int is_host = !difference && address.bytes[15] != BROADCAST_HOST;
		return (struct destination){ ACCEPTED, is_host ? address.bytes[15] : 0 };
	}
	return (struct destination){ NOT_IP, 0 };
}

// Counts a frame that no link takes, and returns 0.
INLINE int reject(struct __sk_buff *skb, u32 terminal, enum direction direction, u32 rejection, struct size size)
{
	struct rejections *counted = lookup(&REJECTED, terminal * 2 + direction);
	asm volatile("" : "+r"(rejection));
	if (counted && rejection < REJECTIONS)
		counted->packets[rejection] += size.packets;
	if (rejection != NOT_IP)
		capture(skb, terminal, direction, SERVING, FIRST_REJECTION + rejection);
	return 0;
}

INLINE int is_oversize(struct size size)
{
	return size.bytes > size.packets * LINK_MTU;
}

// Whether a terminal's frame may go up. If not, it has been counted.
INLINE int may_go_up(struct __sk_buff *skb, u32 number)
{
	struct destination to = destination_of(skb);
	struct size size = measure(skb);
	if (to.rejection != ACCEPTED)
		return reject(skb, number, UP, to.rejection, size);
	return is_oversize(size) ? reject(skb, number, UP, OVERSIZE, size) : 1;
}

// The terminal that a frame is for, and its number. If there is none, the frame has been counted.
INLINE struct terminal *recipient(struct __sk_buff *skb, u32 *number)
{
	struct destination to = destination_of(skb);
	struct size size = measure(skb);
	struct terminal *terminal = lookup(&TERMINALS, *number = to.host - 1);
	if (to.rejection != ACCEPTED)
		reject(skb, NOBODY, DOWN, to.rejection, size);
	else if (!terminal)
		reject(skb, NOBODY, DOWN, to.host == BROADCAST_HOST ? MULTICAST : STRAY, size);
	else if (is_oversize(size))
		reject(skb, *number, DOWN, OVERSIZE, size);
	else
		return terminal;
	return 0;
}
