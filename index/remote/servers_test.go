//go:build linux

package remote

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	. "github.com/hashidx/hashidx/index/internal/indextest"
)

// need finds a server. With HASHIDX_TEST_SERVERS set, as in CI, it must be there.
func need(t *testing.T, program, from string) string {
	path, err := exec.LookPath(program)
	switch {
	case testing.Short() || RaceEnabled:
		t.Skip("starts a server")
	case err != nil && os.Getenv("HASHIDX_TEST_SERVERS") != "":
		t.Fatal(err)
	case err != nil:
		t.Skipf("needs %s, from %s, on the PATH", program, from)
	}
	return path
}

// freePorts returns ports of the loopback address that were free just now. They lie below
// those that Linux hands out, so no other test is given one before the server starts.
func freePorts(t *testing.T, n int) (ports []string) {
	for port := 20_000 + os.Getpid()%500*20; len(ports) < n; port++ {
		l, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port))
		if !errors.Is(err, syscall.EADDRINUSE) {
			Must(t, err)
			Must(t, l.Close())
			ports = append(ports, strconv.Itoa(port))
		}
	}
	return ports
}

// serverLog collects what a server prints, and signals when there is more.
type serverLog struct {
	text bytes.Buffer
	more chan struct{}
}

func (l *serverLog) Write(p []byte) (int, error) {
	select {
	case l.more <- struct{}{}:
	default:
	}
	return l.text.Write(p)
}

// start runs a server for the rest of the test, and waits until ready succeeds. A server logs
// each step of its start, so ready is called again whenever it has printed something.
func start(t *testing.T, ready func() error, program string, args ...string) {
	output := &serverLog{more: make(chan struct{}, 1)}
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = t.TempDir(), output, output
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	Must(t, cmd.Start())
	exited := make(chan struct{})
	go func() { _ = cmd.Wait(); close(exited) }() // it is killed
	t.Cleanup(func() {
		_ = cmd.Process.Kill() // it may have ended
		if <-exited; t.Failed() {
			t.Logf("%s said:\n%s", program, &output.text)
		}
	})
	for giveUp := time.After(2 * time.Minute); ready() != nil; {
		select {
		case <-output.more:
		case <-exited:
			t.Fatalf("%s has ended", program)
		case <-giveUp:
			Must(t, ready())
			return
		}
	}
}

func request(method, url string, body []byte) error {
	req, err := http.NewRequest(method, url, bytes.NewReader(body))
	if err != nil {
		return err
	}
	reply, err := (&http.Client{Timeout: 30 * time.Second}).Do(req)
	if err != nil {
		return err
	}
	if err := reply.Body.Close(); err != nil || reply.StatusCode == http.StatusOK {
		return err
	}
	return fmt.Errorf("%s: %s", method, reply.Status)
}

// replies is a transport that notes each status and ETag.
type replies struct{ seen sync.Map }

func (r *replies) RoundTrip(req *http.Request) (*http.Response, error) {
	reply, err := http.DefaultTransport.RoundTrip(req)
	if err == nil {
		r.seen.Store(strconv.Itoa(reply.StatusCode), true)
		r.seen.Store(reply.Header.Get("ETag"), true)
	}
	return reply, err
}

func (r *replies) has(text string) bool { _, ok := r.seen.Load(text); return ok }

func TestNginx(t *testing.T) {
	nginx, dir, ports := need(t, "nginx", "Debian's nginx-light"), t.TempDir(), freePorts(t, 3)
	first, old := edition(t, 1)
	second, now := edition(t, 2)
	WriteFile(t, dir+"/x.idx", first)
	WriteFile(t, dir+"/empty", nil)
	for i, mirror := range []string{"/a.idx", "/b.idx"} { // their times, and so their ETags, differ
		Must(t, os.Chtimes(WriteFile(t, dir+mirror, first), time.Time{}, time.Unix(int64(1+i), 0)))
	}
	config := WriteFile(t, dir+"/nginx.conf", fmt.Appendf(nil, `daemon off; master_process off; error_log stderr notice; pid %[1]s/pid; events {}
http {
	access_log off; gzip on; gzip_types *;
	client_body_temp_path %[1]s; proxy_temp_path %[1]s; fastcgi_temp_path %[1]s; uwsgi_temp_path %[1]s; scgi_temp_path %[1]s;
	limit_req_zone $server_port zone=all:1m rate=100r/s;
	upstream mirrors { server 127.0.0.1:%[3]s; server 127.0.0.1:%[4]s; }
	server { listen 127.0.0.1:%[3]s; location = /mirrored { alias %[1]s/a.idx; } }
	server { listen 127.0.0.1:%[4]s; location = /mirrored { alias %[1]s/b.idx; } }
	server {
		listen 127.0.0.1:%[2]s; root %[1]s;
		location /whole/ { alias %[1]s/; max_ranges 0; }
		location /plain/ { alias %[1]s/; etag off; }
		location /limited/ { alias %[1]s/; limit_req zone=all burst=5 nodelay; }
		location /mirrored { proxy_pass http://mirrors; proxy_buffering off; }
		location /moved { return 302 /x.idx; }
	}
}`, dir, ports[0], ports[1], ports[2]))
	base := "http://127.0.0.1:" + ports[0]
	start(t, func() error { return request(http.MethodGet, base+"/empty", nil) }, nginx, "-e", "stderr", "-c", config)

	Expect(t, open(t, base+"/moved", nil), old)
	for path, says := range map[string]string{"/whole/x.idx": "ignores ranges", "/absent": "404", "/empty": "it is empty"} {
		_, err := Open(t.Context(), base+path, nil)
		wantText(t, err, says)
	}
	t.Run("a rate limit", func(t *testing.T) {
		var seen replies
		r := open(t, base+"/limited/x.idx", &Options{Client: &http.Client{Transport: &seen}, CacheBytes: 256 << 10})
		for round := 0; round == 0 || !seen.has("503"); round++ { // a slow machine may stay under the limit
			if round == 20 {
				t.Skip("nginx has refused nothing")
			}
			together(t, 4, func(i int) error { return getMany(t.Context(), r, 1, round*80+i*20, 20) })
		}
	})
	t.Run("two mirrors", func(t *testing.T) {
		var seen replies
		r := open(t, base+"/mirrored", &Options{Client: &http.Client{Transport: &seen}, CacheBytes: 64 << 10})
		Must(t, errors.Join(getMany(t.Context(), r, 1, 0, 50), r.Verify(t.Context())))
		if !seen.has(fmt.Sprintf(`"1-%x"`, len(first))) || !seen.has(fmt.Sprintf(`"2-%x"`, len(first))) {
			t.Error("the replies did not have both ETags")
		}
		Must(t, os.Rename(WriteFile(t, dir+"/new", second), dir+"/a.idx"))
		for i := range 50 {
			if err := get(t.Context(), r, 1, 100+i); err != nil {
				WantErr(t, err, ErrChanged)
			}
		}
		Must(t, os.Rename(WriteFile(t, dir+"/new", second), dir+"/b.idx"))
		expectChange(t, r, old, now)
	})
	// nginx's ETag is the time in seconds and the length, and here neither may change.
	tagged, dated := open(t, base+"/x.idx", nil), open(t, base+"/plain/x.idx", nil)
	Must(t, os.Rename(WriteFile(t, dir+"/new", second), dir+"/x.idx"))
	expectChange(t, tagged, old, now)
	expectChange(t, dated, old, now)
}

const accessKey, secretKey = "test", "a key for this test alone"

// presign signs a request in its query, by version 4 of the AWS scheme. It is good for ten minutes.
func presign(method, host, path string, from time.Time) string {
	stamp := from.UTC().Format("20060102T150405Z")
	scope := stamp[:8] + "/us-east-1/s3/aws4_request"
	query := url.Values{
		"X-Amz-Algorithm": {"AWS4-HMAC-SHA256"}, "X-Amz-Credential": {accessKey + "/" + scope},
		"X-Amz-Date": {stamp}, "X-Amz-Expires": {"600"}, "X-Amz-SignedHeaders": {"host"},
	}.Encode()
	digest := sha256.Sum256(fmt.Appendf(nil, "%s\n%s\n%s\nhost:%s\n\nhost\nUNSIGNED-PAYLOAD", method, path, query, host))
	signature := []byte("AWS4" + secretKey)
	for _, text := range []string{stamp[:8], "us-east-1", "s3", "aws4_request", fmt.Sprintf("AWS4-HMAC-SHA256\n%s\n%s\n%x", stamp, scope, digest)} {
		mac := hmac.New(sha256.New, signature)
		mac.Write([]byte(text))
		signature = mac.Sum(nil)
	}
	return fmt.Sprintf("http://%s%s?%s&X-Amz-Signature=%x", host, path, query, signature)
}

// resigner is a transport that sends each request to another URL, once it has one.
type resigner struct{ url atomic.Pointer[string] }

func (r *resigner) RoundTrip(req *http.Request) (_ *http.Response, err error) {
	if other := r.url.Load(); other != nil {
		req = req.Clone(req.Context())
		if req.URL, err = url.Parse(*other); err != nil {
			return nil, err
		}
	}
	return http.DefaultTransport.RoundTrip(req)
}

func TestS3(t *testing.T) {
	weed, dir, ports := need(t, "weed", "conda-forge's seaweedfs"), t.TempDir(), freePorts(t, 8)
	config := WriteFile(t, dir+"/s3.json", fmt.Appendf(nil,
		`{"identities": [{"name": "test", "credentials": [{"accessKey": %q, "secretKey": %q}], "actions": ["Admin", "Read", "Write"]}]}`,
		accessKey, secretKey))
	args := []string{
		"server", "-dir=" + dir, "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.volumeSizeLimitMB=64", "-master.telemetry=false",
		"-s3", "-s3.config=" + config, "-s3.port.iceberg=0",
	}
	for i, part := range []string{"s3", "master", "volume", "filer"} {
		args = append(args, "-"+part+".port="+ports[2*i], "-"+part+".port.grpc="+ports[2*i+1])
	}
	host := "127.0.0.1:" + ports[0]
	put := func(path string, body []byte) error {
		return request(http.MethodPut, presign(http.MethodPut, host, path, time.Now()), body)
	}
	first, old := edition(t, 1)
	second, now := edition(t, 2)
	start(t, func() error {
		_ = put("/tables", nil) // it may be there from the last try
		return put("/tables/x.idx", first)
	}, weed, args...)

	_, err := Open(t.Context(), "http://"+host+"/tables/x.idx", nil)
	WantErr(t, err, fs.ErrPermission)
	signed := presign(http.MethodGet, host, "/tables/x.idx", time.Now())
	Expect(t, open(t, signed, nil), old)

	// The server's clock cannot be moved, so the handle's signature is swapped for an old one.
	expired := presign(http.MethodGet, host, "/tables/x.idx", time.Now().Add(-time.Hour))
	var signature resigner
	expiring := open(t, signed, &Options{Client: &http.Client{Transport: &signature}})
	signature.url.Store(&expired)
	_, openErr := Open(t.Context(), expired, nil)
	for _, err := range []error{openErr, expiring.Verify(t.Context())} {
		WantErr(t, err, fs.ErrPermission)
		if wantText(t, err, "may have expired"); bytes.Contains([]byte(err.Error()), []byte("X-Amz")) {
			t.Errorf("got %v", err)
		}
	}

	r := open(t, signed, nil)
	Must(t, put("/tables/x.idx", second))
	expectChange(t, r, old, now)
}
