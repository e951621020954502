#include <lmdb.h>

#include <memory>
#include <string>

#include "store.hh"

namespace {

void check(int code) {
	if (code != MDB_SUCCESS) throw std::runtime_error(mdb_strerror(code));
}

MDB_val val(std::string_view s) { return {s.size(), const_cast<char *>(s.data())}; }

struct transaction {
	std::unique_ptr<MDB_txn, decltype(&mdb_txn_abort)> txn{nullptr, mdb_txn_abort};
	MDB_dbi dbi;

	transaction(MDB_env *env, unsigned flags) {
		MDB_txn *begun;
		check(mdb_txn_begin(env, nullptr, flags, &begun));
		txn.reset(begun);
		check(mdb_dbi_open(begun, nullptr, 0, &dbi));
	}
	void put(list records, size_t i, unsigned flags) {
		MDB_val key = val(at(records, i)), value = val(at(records, i + 1));
		check(mdb_put(txn.get(), dbi, &key, &value, flags));
	}
	void commit() { check(mdb_txn_commit(txn.release())); }
};

struct lmdb final : store {
	std::unique_ptr<MDB_env, decltype(&mdb_env_close)> env{nullptr, mdb_env_close};

	lmdb(const char *path, bool writable) {
		MDB_env *created;
		check(mdb_env_create(&created));
		env.reset(created);
		check(mdb_env_set_mapsize(created, size_t{8} << 30));
		check(mdb_env_open(created, path, MDB_NOSUBDIR | MDB_NOLOCK | (writable ? 0 : MDB_RDONLY), 0666));
	}

	uint64_t lookup(list keys, bool chained) override {
		transaction t(env.get(), MDB_RDONLY);
		char buffer[buffer_size];
		return lookup_all(keys, chained, [&](std::string_view key, std::string_view *value) {
			MDB_val k = val(key), v;
			int code = mdb_get(t.txn.get(), t.dbi, &k, &v);
			if (code == MDB_NOTFOUND) return false;
			check(code);
			*value = copy_out(buffer, v.mv_data, v.mv_size);
			return true;
		});
	}

	void put(list records, bool sync_each) override {
		for (size_t i = 0; i < records.count;) {
			transaction t(env.get(), 0);
			for (size_t end = sync_each ? i + 2 : records.count; i < end; i += 2) t.put(records, i, 0);
			t.commit();
		}
	}
};

// The records are sorted, so that appending fills every page.
void build(const char *path, list records) {
	lmdb db(path, true);
	transaction t(db.env.get(), 0);
	for (size_t i = 0; i < records.count; i += 2) t.put(records, i, MDB_APPEND);
	t.commit();
}

const char *version() {
	static const std::string text = std::to_string(MDB_VERSION_MAJOR) + "." +
		std::to_string(MDB_VERSION_MINOR) + "." + std::to_string(MDB_VERSION_PATCH);
	return text.c_str();
}

}  // namespace

const driver lmdb_driver = {
	build, [](const char *path, bool writable) -> store * { return new lmdb(path, writable); }, version};
