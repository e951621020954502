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
	"syscall"
	"testing"
	"time"

	"github.com/hashidx/hashidx/index"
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

// start runs a server for the rest of the test, and waits until ready succeeds.
func start(t *testing.T, ready func() error, program string, args ...string) {
	var output bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = t.TempDir(), &output, &output
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	Must(t, cmd.Start())
	t.Cleanup(func() {
		_, _ = cmd.Process.Kill(), cmd.Wait() // it may have ended, and it was killed
		if t.Failed() {
			t.Logf("%s said:\n%s", program, &output)
		}
	})
	for giveUp := time.Now().Add(2 * time.Minute); ; time.Sleep(100 * time.Millisecond) {
		if err := ready(); err == nil || time.Now().After(giveUp) {
			Must(t, err)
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

func TestNginx(t *testing.T) {
	nginx, dir, port := need(t, "nginx", "Debian's nginx-light"), t.TempDir(), freePorts(t, 1)[0]
	first, old := edition(t, 1)
	second, now := edition(t, 2)
	WriteFile(t, dir+"/x.idx", first)
	WriteFile(t, dir+"/empty", nil)
	config := WriteFile(t, dir+"/nginx.conf", fmt.Appendf(nil, `daemon off; master_process off; pid %[1]s/pid; events {}
http {
	access_log off; gzip on; gzip_types *;
	client_body_temp_path %[1]s; proxy_temp_path %[1]s; fastcgi_temp_path %[1]s; uwsgi_temp_path %[1]s; scgi_temp_path %[1]s;
	server {
		listen 127.0.0.1:%[2]s; root %[1]s;
		location /whole/ { alias %[1]s/; max_ranges 0; }
		location /plain/ { alias %[1]s/; etag off; }
		location /moved { return 302 /x.idx; }
	}
}`, dir, port))
	base := "http://127.0.0.1:" + port
	start(t, func() error { return request(http.MethodGet, base+"/empty", nil) }, nginx, "-e", "stderr", "-c", config)

	Expect(t, open(t, base+"/moved", nil), old)
	for path, says := range map[string]string{"/whole/x.idx": "ignores ranges", "/absent": "404", "/empty": "it is empty"} {
		_, err := Open(t.Context(), base+path, nil)
		wantText(t, err, says)
	}
	// nginx's ETag is the time in seconds and the length, and here neither may change.
	tagged, dated := open(t, base+"/x.idx", nil), open(t, base+"/plain/x.idx", nil)
	Must(t, os.Rename(WriteFile(t, dir+"/new", second), dir+"/x.idx"))
	expectChange(t, tagged, old, now)
	expectChange(t, dated, old, now)
}

const accessKey, secretKey = "test", "a key for this test alone"

// presign signs a request in its query, by version 4 of the AWS scheme.
func presign(method, host, path string, seconds int) string {
	stamp := time.Now().UTC().Format("20060102T150405Z")
	scope := stamp[:8] + "/us-east-1/s3/aws4_request"
	query := url.Values{
		"X-Amz-Algorithm": {"AWS4-HMAC-SHA256"}, "X-Amz-Credential": {accessKey + "/" + scope},
		"X-Amz-Date": {stamp}, "X-Amz-Expires": {strconv.Itoa(seconds)}, "X-Amz-SignedHeaders": {"host"},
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
		return request(http.MethodPut, presign(http.MethodPut, host, path, 600), body)
	}
	first, old := edition(t, 1)
	second, now := edition(t, 2)
	start(t, func() error {
		_ = put("/tables", nil) // it may be there from the last try
		return put("/tables/x.idx", first)
	}, weed, args...)

	_, err := Open(t.Context(), "http://"+host+"/tables/x.idx", nil)
	WantErr(t, err, fs.ErrPermission)
	signed := presign(http.MethodGet, host, "/tables/x.idx", 600)
	Expect(t, open(t, signed, nil), old)

	var brief string
	var expiring *index.Static
	for seconds := 4; expiring == nil; seconds *= 2 { // on a busy machine it may expire unopened
		brief = presign(http.MethodGet, host, "/tables/x.idx", seconds)
		expired := time.After(time.Duration(seconds+1) * time.Second)
		if expiring, err = Open(t.Context(), brief, nil); seconds > 20 {
			Must(t, err)
		}
		<-expired
	}
	defer func() { Must(t, expiring.Close()) }()
	_, openErr := Open(t.Context(), brief, nil)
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
