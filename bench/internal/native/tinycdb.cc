#include <cdb.h>
#include <fcntl.h>
#include <unistd.h>

#include <string>
#include <system_error>

#include "store.hh"

namespace {

int check(int result) {
	if (result < 0) throw std::system_error(errno, std::generic_category());
	return result;
}

struct descriptor {
	int fd;
	~descriptor() { close(fd); }
};

struct tinycdb final : store {
	descriptor file;
	cdb db;

	explicit tinycdb(const char *path) : file{check(open(path, O_RDONLY | O_CLOEXEC))} {
		check(cdb_init(&db, file.fd));
	}
	~tinycdb() override { cdb_free(&db); }

	uint64_t lookup(list keys, bool chained) override {
		char buffer[buffer_size];
		return lookup_all(keys, chained, [&](std::string_view key, std::string_view *value) {
			if (check(cdb_find(&db, key.data(), key.size())) == 0) return false;
			// cdb_find has checked the bounds, so spare it the call to cdb_get.
			*value = copy_out(buffer, db.cdb_mem + cdb_datapos(&db), cdb_datalen(&db));
			return true;
		});
	}
};

void build(const char *path, list records) {
	descriptor file{check(open(path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0666))};
	struct cdb_make maker;
	check(cdb_make_start(&maker, file.fd));
	for (size_t i = 0; i < records.count; i += 2) {
		auto key = at(records, i), value = at(records, i + 1);
		check(cdb_make_add(&maker, key.data(), key.size(), value.data(), value.size()));
	}
	check(cdb_make_finish(&maker));
	check(fsync(file.fd));
}

const char *version() {
	static const std::string text = std::to_string(TINYCDB_VERSION).substr(0, 4);
	return text.c_str();
}

}  // namespace

const driver tinycdb_driver = {build, [](const char *path, bool) -> store * { return new tinycdb(path); }, version};
