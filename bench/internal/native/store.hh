// What the peers share: their interface, and the lookup loop.
#pragma once
#include <cstring>
#include <stdexcept>
#include <string_view>

#include "native.h"

struct store {
	virtual ~store() = default;
	virtual uint64_t lookup(list keys, bool chained) = 0;
	virtual void put(list, bool) { throw std::runtime_error("the benchmark has no put for this peer"); }
	virtual void remove(list) { throw std::runtime_error("the benchmark has no delete for this peer"); }
};

struct driver {
	void (*build)(const char *path, list records);
	store *(*open)(const char *path, bool writable);
	const char *(*version)();
};

extern const driver tinycdb_driver, lmdb_driver, tkrzw_driver;

// Room for workload.MaxValue bytes.
constexpr size_t buffer_size = 32 << 10;

inline std::string_view at(list l, size_t i) {
	return {l.data + l.ends[i], l.ends[i + 1] - l.ends[i]};
}

// The twin of workload.Fold.
inline uint64_t fold(uint64_t sum, std::string_view value) {
	sum = sum * 3 + value.size() + 1;
	size_t i = 0;
	for (; i + 8 <= value.size(); i += 8) {
		uint64_t word;
		std::memcpy(&word, value.data() + i, 8);
		sum += word;
	}
	for (; i < value.size(); i++) sum += static_cast<unsigned char>(value[i]);
	return sum;
}

inline std::string_view copy_out(char *buffer, const void *value, size_t size) {
	if (size > buffer_size) throw std::runtime_error("a value is longer than any that was stored");
	// Hide the bound and the source from the compiler, which would otherwise
	// inline a slow string move, or fold the value without copying it.
	asm("" : "+r"(size));
	std::memcpy(buffer, value, size);
	asm volatile("" : : "r"(buffer) : "memory");
	return {buffer, size};
}

// Looks up each key with get(key, &value), which copies the value out, and
// folds those found. In a chain, a key's address waits for the last value.
template <class Get>
uint64_t lookup_all(list keys, bool chained, Get get) {
	uint64_t sum = 0;
	std::string_view value;
	if (chained) {
		static volatile uint64_t opaque_zero;
		const uint64_t zero = opaque_zero;
		for (size_t i = 0; i < keys.count; i++) {
			if (get(at(keys, i + (sum & zero)), &value)) sum = fold(sum, value);
		}
		return sum;
	}
	for (size_t i = 0; i < keys.count; i++) {
		if (get(at(keys, i), &value)) sum = fold(sum, value);
	}
	return sum;
}
