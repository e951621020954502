package remote

import (
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/hashidx/hashidx/index/internal/indextest"
)

func TestRedirects(t *testing.T) {
	data, want := edition(t, 1)
	origin, other := newSite(t, data), newSite(t, data)
	origin.setFault(func(w http.ResponseWriter, r *http.Request) bool {
		if r.Header.Get("X-Key") == "" || r.Header.Get("Authorization") == "" {
			t.Errorf("%s got %v", r.URL.Path, r.Header)
		}
		http.Redirect(w, r, map[string]string{"/": "/moved?signature=SECRET", "/moved": other.URL + "/"}[r.URL.Path], http.StatusTemporaryRedirect)
		return true
	})
	other.setFault(func(w http.ResponseWriter, r *http.Request) bool {
		if strings.Contains(fmt.Sprint(r.Header), "SECRET") {
			t.Errorf("the other host got %v", r.Header)
		}
		if r.URL.Path == "/" {
			http.Redirect(w, r, "/again", http.StatusFound)
		}
		return r.URL.Path == "/"
	})
	header := http.Header{"x-key": {"SECRET"}, "Authorization": {"SECRET"}, "Cookie": {"a=SECRET"}}
	Expect(t, open(t, origin.URL+"/?signature=SECRET", &Options{Header: header}), want)
}

// signedStore has front redirect to a store that accepts only the newest signature.
func signedStore(net *network, front *site) (store *site, signature *atomic.Int64) {
	store, signature = net.site(*front.data.Load()), new(atomic.Int64)
	front.setFault(func(w http.ResponseWriter, r *http.Request) bool {
		pass(r, time.Millisecond)
		http.Redirect(w, r, fmt.Sprint(store.URL, "/?SECRET", signature.Load()), http.StatusFound)
		return true
	})
	store.setFault(func(w http.ResponseWriter, r *http.Request) bool {
		if _, _, password := r.BasicAuth(); password || strings.Contains(fmt.Sprint(r.Header), "SECRET") {
			net.t.Errorf("the store got %v", r.Header)
		}
		pass(r, time.Millisecond)
		return r.URL.RawQuery != fmt.Sprint("SECRET", signature.Load()) && answerWith(http.StatusForbidden)(w, r)
	})
	return store, signature
}

func withPassword(url string) string { return strings.Replace(url, "//", "//user:SECRET@", 1) }

func TestATargetIsUsedUntilItFails(t *testing.T) {
	data, _ := edition(t, 1)
	simulate(t, data, func(t *testing.T, net *network, front *site) {
		store, signature := signedStore(net, front)
		r := net.open(withPassword(front.URL), Options{CacheBytes: 64 << 10, Header: http.Header{"X-Key": {"SECRET"}}})
		for round := range int64(4) {
			together(t, 20, func(i int) error { return get(t.Context(), r, 1, int(round)*20+i) })
			if signature.Add(1); front.requests.Load() != 1+round {
				t.Fatalf("%d signatures took %d redirects", 1+round, front.requests.Load())
			}
		}

		Must(t, get(t.Context(), r, 1, 100))
		front.cost()
		store.setFault(limitRate(100*time.Millisecond, 0))
		if Must(t, getMany(t.Context(), r, 1, 200, 10)); front.requests.Load() != 0 {
			t.Errorf("a busy store led to %d redirects", front.requests.Load())
		}

		store.setFault(answerWith(http.StatusForbidden))
		err := get(t.Context(), r, 1, 300)
		if WantErr(t, err, fs.ErrPermission); strings.Contains(err.Error(), "SECRET") || front.requests.Load() != 1 {
			t.Errorf("got %v after %d redirects", err, front.requests.Load())
		}
	})
}

func TestATargetThatHasGoneIsLeft(t *testing.T) {
	data, _ := edition(t, 1)
	for name, gone := range map[string]fault{
		"silent": stall, "503": answerWith(http.StatusServiceUnavailable), "404": answerWith(http.StatusNotFound),
		"another file": func(w http.ResponseWriter, r *http.Request) bool { send(w, r, data[1:]); return true },
	} {
		simulateAs(t, name, data, func(t *testing.T, net *network, front *site) {
			old, _ := signedStore(net, front)
			r := net.open(front.URL, Options{})
			old.setFault(gone)
			signedStore(net, front)
			Must(t, get(t.Context(), r, 1, 7))
		})
	}
}

func TestReloadFollowsTheRedirectAfresh(t *testing.T) {
	first, _ := edition(t, 1)
	second, _ := edition(t, 2)
	simulate(t, first, func(t *testing.T, net *network, front *site) {
		signedStore(net, front)
		r := net.open(front.URL, Options{})
		front.data.Store(&second)
		signedStore(net, front)
		Must(t, get(t.Context(), r, 1, 7))
		_, err := r.Reload(t.Context())
		Must(t, errors.Join(err, getMany(t.Context(), r, 2, 0, 10)))
	})
}

func TestSecretsFollowARedirectWithinTheOrigin(t *testing.T) {
	data, _ := edition(t, 1)
	simulate(t, data, func(t *testing.T, net *network, s *site) {
		s.setFault(func(w http.ResponseWriter, r *http.Request) bool {
			if _, password, _ := r.BasicAuth(); password != "SECRET" || r.Header.Get("X-Key") != "SECRET" {
				return answerWith(http.StatusUnauthorized)(w, r)
			}
			if len(r.URL.Path) < 3 {
				http.Redirect(w, r, s.URL+r.URL.Path+"x", http.StatusFound)
			}
			return len(r.URL.Path) < 3
		})
		r := net.open(withPassword(s.URL), Options{Header: http.Header{"X-Key": {"SECRET"}}})
		s.cost()
		if Must(t, get(t.Context(), r, 1, 7)); s.requests.Load() != 1 {
			t.Errorf("a lookup took %d requests", s.requests.Load())
		}
	})
}

// Go keeps the Host of a request for any redirect without a scheme, even to another host.
func TestTheCallersHostStaysWithItsOrigin(t *testing.T) {
	data, _ := edition(t, 1)
	simulate(t, data, func(t *testing.T, net *network, s *site) {
		other := net.site(data)
		s.setFault(func(w http.ResponseWriter, _ *http.Request) bool {
			w.Header().Set("Location", "//"+other.Listener.Addr().String()+"/")
			w.WriteHeader(http.StatusFound)
			return true
		})
		other.setFault(func(_ http.ResponseWriter, r *http.Request) bool {
			if r.Host != other.Listener.Addr().String() {
				t.Errorf("another origin was sent the host %q", r.Host)
			}
			return false
		})
		Must(t, get(t.Context(), net.open(s.URL, Options{Header: http.Header{"Host": {"secret.test"}}}), 1, 7))
	})
}
