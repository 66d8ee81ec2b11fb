// SPDX-License-Identifier: MIT OR Apache-2.0
// The few parts of the kernel's stable BPF interface that the programs use, so that the build
// needs clang and no headers.
#pragma once

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef long long s64;

#define INLINE static inline __attribute__((always_inline))
#define SECTION(name) __attribute__((section(name), used))
#define U64_MAX (~0ULL)

#define TC_ACT_OK 0
#define TC_ACT_SHOT 2
#define BPF_F_INGRESS 1
#define MAP_HASH 1
#define MAP_ARRAY 2
#define MAP_PERCPU_ARRAY 6
#define MAP_RINGBUF 27

// A map with u32 keys, described in BTF. The loader sets the sizes that depend on the lab.
#define MAP(name, kind, entries, value_type)                                                        \
	struct {                                                                                    \
		int (*type)[kind];                                                                  \
		int (*max_entries)[entries];                                                        \
		u32 *key;                                                                           \
		value_type *value;                                                                  \
	} name SECTION(".maps")

struct __sk_buff {
	u32 len;
	u32 unused_4[8];
	u32 ingress_ifindex;
	u32 ifindex;
	u32 unused_44[27];
	u64 tstamp;
	u32 unused_160[4];
	u32 gso_size;
};
_Static_assert(__builtin_offsetof(struct __sk_buff, ifindex) == 40, "see linux/bpf.h");
_Static_assert(__builtin_offsetof(struct __sk_buff, tstamp) == 152, "see linux/bpf.h");
_Static_assert(__builtin_offsetof(struct __sk_buff, gso_size) == 176, "see linux/bpf.h");

struct bpf_spin_lock {
	u32 val;
};

static void *(*const bpf_map_lookup_elem)(void *map, const void *key) = (void *)1;
static u64 (*const bpf_ktime_get_ns)(void) = (void *)5;
static long (*const bpf_skb_store_bytes)(void *skb, u32 at, const void *from, u32 size, u64 flags) = (void *)9;
static long (*const bpf_l3_csum_replace)(void *skb, u32 at, u64 from, u64 to, u64 size) = (void *)10;
static long (*const bpf_clone_redirect)(void *skb, u32 ifindex, u64 flags) = (void *)13;
static long (*const bpf_redirect)(u32 ifindex, u64 flags) = (void *)23;
static long (*const bpf_skb_load_bytes)(const void *skb, u32 at, void *to, u32 size) = (void *)26;
static void (*const bpf_set_hash_invalid)(void *skb) = (void *)41;
static long (*const bpf_set_hash)(void *skb, u32 hash) = (void *)48;
static long (*const bpf_spin_lock)(struct bpf_spin_lock *lock) = (void *)93;
static long (*const bpf_spin_unlock)(struct bpf_spin_lock *lock) = (void *)94;
static long (*const bpf_ringbuf_output)(void *ring, void *from, u64 size, u64 flags) = (void *)130;

INLINE void *lookup(void *map, u32 key)
{
	return bpf_map_lookup_elem(map, &key);
}

// The nth number below 2^32 of a random stream, from SplitMix64.
INLINE u64 draw(u64 stream, u64 nth)
{
	u64 mixed = stream + nth * 0x9e3779b97f4a7c15ULL;
	mixed = (mixed ^ mixed >> 30) * 0xbf58476d1ce4e5b9ULL;
	mixed = (mixed ^ mixed >> 27) * 0x94d049bb133111ebULL;
	return (mixed ^ mixed >> 31) >> 32;
}
