#include <tkrzw_dbm_hash.h>

#include "store.hh"

namespace {

void check(const tkrzw::Status &status) {
	if (!status.IsOK()) throw std::runtime_error(tkrzw::ToString(status));
}

// Takes the value where Tkrzw holds it, which spares the std::string of Get.
struct copier final : tkrzw::DBM::RecordProcessor {
	char buffer[buffer_size];
	std::string_view value;
	bool found;

	std::string_view ProcessFull(std::string_view, std::string_view stored) override {
		value = copy_out(buffer, stored.data(), stored.size());
		found = true;
		return NOOP;
	}
};

struct hash_dbm final : store {
	tkrzw::HashDBM db;

	hash_dbm(const char *path, bool writable, int64_t buckets = -1) {
		tkrzw::HashDBM::TuningParameters tuning;
		tuning.num_buckets = buckets;
		check(db.OpenAdvanced(path, writable, tkrzw::File::OPEN_DEFAULT, tuning));
	}

	uint64_t lookup(list keys, bool chained) override {
		copier c;
		return lookup_all(keys, chained, [&](std::string_view key, std::string_view *value) {
			c.found = false;
			check(db.Process(key, &c, false));
			*value = c.value;
			return c.found;
		});
	}

	void put(list records, bool sync_each) override {
		for (size_t i = 0; i < records.count; i += 2) {
			check(db.Set(at(records, i), at(records, i + 1)));
			if (sync_each) check(db.Synchronize(true));
		}
	}

	void remove(list keys) override {
		for (size_t i = 0; i < keys.count; i++) check(db.Remove(at(keys, i)));
	}
};

void build(const char *path, list records) {
	// The list has two strings a record, so this is two buckets a key.
	hash_dbm s(path, true, records.count);
	s.put(records, false);
	check(s.db.Synchronize(true));
	check(s.db.Close());
}

}  // namespace

const driver tkrzw_driver = {
	build, [](const char *path, bool writable) -> store * { return new hash_dbm(path, writable); },
	[] { return tkrzw::PACKAGE_VERSION; }};
