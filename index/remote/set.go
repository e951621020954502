package remote

import (
	"cmp"
	"context"
	"net/url"
	"sync"

	"github.com/hashidx/hashidx/index/internal/blockcache"
	"github.com/hashidx/hashidx/index/internal/set"
	"github.com/hashidx/hashidx/index/internal/static"
	"github.com/hashidx/hashidx/index/shard"
)

// OpenSet opens the set of shards whose manifest is at a URL, normally with one request. ctx
// applies only to opening. Requests are made, and tried again, as for [Open].
//
// A shard is opened on first use. Its URL is that of the manifest, with the shard's name in
// place of the manifest's, and with the same query. So a token that covers the folder works,
// and a signature of the manifest's path alone does not. The shards share one CacheBytes.
func OpenSet(ctx context.Context, rawURL string, opts *Options) (*shard.Set, error) {
	u, err := parseURL(rawURL)
	if err != nil {
		return nil, err
	}
	budget, err := blockcache.Budget(cmp.Or(opts, new(Options)).CacheBytes)
	if err != nil {
		return nil, err
	}
	c, err := newClient(opts)
	if err != nil {
		return nil, err
	}
	s, err := set.Open(ctx, &folder{client: c, manifest: u, budget: uint64(budget)})
	return (*shard.Set)(s), err
}

// folder is a manifest on a server, and the shards beside it.
type folder struct {
	client   *client
	manifest *url.URL
	budget   uint64

	makePool sync.Once // when the number of shards is known; later manifests share it
	pool     *blockcache.Pool
}

// Manifest implements set.Store.
func (f *folder) Manifest(ctx context.Context) (*set.Manifest, set.Folder, error) {
	data, err := f.client.download(ctx, f.manifest, set.MaxManifestBytes)
	if err != nil {
		return nil, nil, err
	}
	m, err := set.ParseManifest(nameOf(f.manifest), data)
	if err != nil {
		return nil, nil, err
	}
	f.makePool.Do(func() { f.pool = blockcache.NewPool(f.budget, len(m.Shards)) })
	return m, f, nil
}

// Close implements set.Store. It ends every request.
func (f *folder) Close() error {
	f.client.close()
	return nil
}

// urlOf escapes the name, so that nothing in it reads as a query or a host.
func (f *folder) urlOf(name string) *url.URL {
	return f.manifest.ResolveReference(&url.URL{Path: name, RawQuery: f.manifest.RawQuery})
}

// Path implements set.Folder.
func (f *folder) Path(name string) string { return nameOf(f.urlOf(name)) }

// Open implements set.Folder.
func (f *folder) Open(ctx context.Context, name string, into *static.Index) error {
	file, err := f.client.open(ctx, f.urlOf(name))
	if err != nil {
		return err
	}
	return into.OpenReaderAt(ctx, file, file.size, static.Options{Pool: f.pool})
}

// Medium implements set.Folder.
func (*folder) Medium() set.Medium { return set.Network }
