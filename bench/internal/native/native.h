// The boundary between Go and the peers that are written in C and C++. Each
// function returns NULL, or a message that the caller frees.
#pragma once
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

// A workload.List.
typedef struct {
	const char *data;
	const uint32_t *ends;
	size_t count;
} list;

typedef enum { TINYCDB, LMDB, TKRZW } peer;
typedef struct store store;

char *store_build(peer p, const char *path, list records);
char *store_open(peer p, const char *path, bool writable, store **s);
char *store_lookup(store *s, list keys, bool chained, uint64_t *sum);
char *store_put(store *s, list records, bool sync_each);
char *store_delete(store *s, list keys);
void store_close(store *s);
const char *peer_version(peer p);

#ifdef __cplusplus
}
#endif
