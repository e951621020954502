#include "store.hh"

namespace {

const driver *const drivers[] = {&tinycdb_driver, &lmdb_driver, &tkrzw_driver};

// An exception must not unwind into Go.
template <class Fn>
char *guard(Fn fn) try {
	fn();
	return nullptr;
} catch (const std::exception &e) {
	return strdup(e.what());
}

}  // namespace

char *store_build(peer p, const char *path, list records) {
	return guard([&] { drivers[p]->build(path, records); });
}

char *store_open(peer p, const char *path, bool writable, store **s) {
	return guard([&] { *s = drivers[p]->open(path, writable); });
}

char *store_lookup(store *s, list keys, bool chained, uint64_t *sum) {
	return guard([&] { *sum = s->lookup(keys, chained); });
}

char *store_put(store *s, list records, bool sync_each) {
	return guard([&] { s->put(records, sync_each); });
}

char *store_delete(store *s, list keys) {
	return guard([&] { s->remove(keys); });
}

void store_close(store *s) { delete s; }

const char *peer_version(peer p) { return drivers[p]->version(); }
