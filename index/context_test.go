package index

import (
	"bytes"
	"context"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/hashidx/hashidx/index/internal/indextest"
)

// withContext has the ordinary methods go through the ones that take a context.
type withContext struct {
	*Static
	ctx context.Context
}

func (s withContext) Get(key []byte) ([]byte, bool, error) { return s.GetContext(s.ctx, key) }

func (s withContext) GetMany(keys [][]byte, fn func(int, []byte) error) error {
	return s.GetManyContext(s.ctx, keys, fn)
}

func TestContextMethodsAnswerLikeTheOthers(t *testing.T) {
	want := Catalogue(1200)
	want["empty"] = ""
	var keys [][]byte
	for _, key := range want.Keys() {
		keys = append(keys, []byte(key))
	}
	for _, compress := range []bool{false, true} {
		data := ReadFile(t, buildFile(t, want, &BuildOptions{Compress: compress}))
		inMemory, err := FromBytes(data, nil)
		Must(t, err)
		fetched, _ := fromReaderAt(t, data, 0)
		for _, s := range []*Static{inMemory, fetched} {
			ctx, cancel := context.WithCancel(t.Context())
			Expect(t, withContext{s, ctx}, want)
			WantErr(t, s.GetManyContext(ctx, keys, func(int, []byte) error { cancel(); return nil }), context.Canceled)
			_, _, err := s.GetContext(ctx, keys[0])
			WantErr(t, err, context.Canceled)
			if s.GetManyContext(t.Context(), keys, nil) == nil {
				t.Error("no function was accepted")
			}
			Must(t, s.Close())
			_, _, err = s.GetContext(t.Context(), keys[0])
			WantErr(t, err, ErrClosed)
		}
	}
}

// hookedReader calls a function, once that is set, before each read.
type hookedReader struct {
	*bytes.Reader
	hook atomic.Pointer[func(context.Context) error]
}

func (r *hookedReader) set(hook func(context.Context) error) { r.hook.Store(&hook) }

func (r *hookedReader) ReadAtContext(ctx context.Context, p []byte, offset int64) (int, error) {
	if hook := r.hook.Load(); hook != nil {
		if err := (*hook)(ctx); err != nil {
			return 0, err
		}
	}
	return r.ReadAt(p, offset)
}

// contextless hides ReadAtContext.
type contextless struct{ inner *hookedReader }

func (r contextless) ReadAt(p []byte, offset int64) (int, error) {
	return r.inner.ReadAtContext(context.Background(), p, offset)
}

func TestContextsAndReaders(t *testing.T) {
	want := Ragged(2000, 1)
	data, key := ReadFile(t, buildFile(t, want, nil)), []byte(want.Keys()[0])
	small := &Options{CacheBytes: minCache}
	synctest.Test(t, func(t *testing.T) {
		type name struct{}
		r := &hookedReader{Reader: bytes.NewReader(data)}
		s, err := FromReaderAt(r, r.Size(), small)
		Must(t, err)
		told := make(chan any, 1)
		r.set(func(ctx context.Context) error { <-ctx.Done(); told <- ctx.Value(name{}); return ctx.Err() })
		ctx, cancel := context.WithTimeout(context.WithValue(t.Context(), name{}, "caller"), time.Second)
		defer cancel()
		_, _, err = s.GetContext(ctx, key)
		if WantErr(t, err, context.DeadlineExceeded); <-told != "caller" {
			t.Error("the reader did not get the context's values")
		}
		time.AfterFunc(time.Second, func() { _ = s.Close() }) // it has nothing that can fail
		_, _, err = s.Get(key)
		WantErr(t, err, ErrClosed)
	})
	synctest.Test(t, func(t *testing.T) {
		r := &hookedReader{Reader: bytes.NewReader(data)}
		s, err := FromReaderAt(contextless{r}, r.Size(), small)
		Must(t, err)
		release := make(chan struct{})
		r.set(func(context.Context) error { <-release; return nil })
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		WantErr(t, s.Verify(ctx), context.DeadlineExceeded)

		// Close cannot interrupt this reader, so the call finishes.
		time.AfterFunc(time.Second, func() { _ = s.Close(); close(release) })
		if value, _, err := s.Get(key); string(value) != want[string(key)] || err != nil {
			t.Errorf("got %.20q, %v", value, err)
		}
	})
}

func TestAReaderThatPanicsLeavesNobodyWaiting(t *testing.T) {
	want := Ragged(2000, 1)
	data, key := ReadFile(t, buildFile(t, want, nil)), []byte(want.Keys()[0])
	synctest.Test(t, func(t *testing.T) {
		r := &hookedReader{Reader: bytes.NewReader(data)}
		s, err := FromReaderAt(contextless{r}, r.Size(), nil)
		Must(t, err)
		release := make(chan struct{})
		r.set(func(context.Context) error { <-release; panic("broken") })
		first := make(chan error, 1)
		go func() { _, _, err := s.Get(key); first <- err }()
		synctest.Wait()
		time.AfterFunc(time.Second, func() { close(release) })
		_, _, second := s.Get(key)
		for _, err := range []error{<-first, second} {
			if err == nil || !strings.Contains(err.Error(), "panicked: broken") {
				t.Errorf("a caller got %v", err)
			}
		}
	})
}

// In memory, a context should cost one call of its Err.
func BenchmarkContext(b *testing.B) {
	want, path := Numbered(10_000), TempPath(b)
	builder, err := NewBuilder(path, nil)
	Must(b, err)
	var keys [][]byte
	for key, value := range want {
		keys = append(keys, []byte(key))
		Must(b, builder.Add([]byte(key), []byte(value)))
	}
	Must(b, builder.Finish(b.Context()))
	s, err := FromBytes(ReadFile(b, path), nil)
	Must(b, err)
	for name, r := range map[string]Reader{"without": s, "with": &withContext{s, b.Context()}} {
		b.Run("Get "+name, func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				if _, found, err := r.Get(keys[i%8192]); !found {
					b.Fatal(err)
				}
			}
		})
		b.Run("GetMany "+name, func(b *testing.B) {
			for b.Loop() {
				Must(b, r.GetMany(keys, func(int, []byte) error { return nil }))
			}
		})
	}
}
