package remote

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
)

const (
	loginPatience = 30 * time.Second
	// maxLogins stays under sshd's MaxStartups, which turns connections away when ten are logging in.
	maxLogins = 6
)

// logins holds a semaphore for each host.
var logins sync.Map

// dial logs in, and checks the version of the server.
func dial(a Address) (*link, error) {
	t, err := logIn(a)
	if err != nil {
		return nil, gone(fmt.Sprintf("can't reach %s: %v", a.host, err))
	}
	var used atomic.Bool
	conn, err := grpc.NewClient("passthrough:///disk",
		grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) {
			if used.Swap(true) {
				return nil, net.ErrClosed
			}
			return t, nil
		}),
		grpc.WithTransportCredentials(insecure.NewCredentials()), // ssh has seen to that
		grpc.WithDisableRetry(),
		grpc.WithIdleTimeout(0),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{
			Time: clientPingAfter, Timeout: silenceLimit - clientPingAfter, PermitWithoutStream: true,
		}),
		grpc.WithStaticConnWindowSize(window), grpc.WithStaticStreamWindowSize(window),
		grpc.WithReadBufferSize(bufferSize), grpc.WithWriteBufferSize(bufferSize),
		grpc.WithMaxHeaderListSize(maxHeader),
		grpc.WithDefaultCallOptions(grpc.ForceCodecV2(codec{}), grpc.MaxCallRecvMsgSize(maxMessage)),
	)
	if err != nil {
		t.stop()
		return nil, err
	}
	return &link{tunnel: t, conn: conn}, nil
}

func logIn(a Address) (*tunnel, error) {
	deadline := time.Now().Add(loginPatience)
	silent := fmt.Sprint("no answer in ", loginPatience)
	entry, _ := logins.LoadOrStore(a.Host(), make(chan struct{}, maxLogins))
	turns := entry.(chan struct{})
	select {
	case turns <- struct{}{}:
		defer func() { <-turns }()
	case <-time.After(loginPatience):
		return nil, errors.New(silent)
	}
	t, err := startTunnel(a)
	if err != nil {
		return nil, err
	}
	if err = t.SetDeadline(deadline); err == nil {
		err = greet(t, clientPrefix, serverPrefix)
	}
	if err == nil {
		err = t.SetDeadline(time.Time{})
	}
	switch {
	case err == nil:
		return t, nil
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, fmt.Errorf("%s; %s", t.explain(silent), t.advice())
	case errors.Is(err, io.EOF) || errors.Is(err, syscall.EPIPE) || errors.Is(err, syscall.ECONNRESET):
		return nil, fmt.Errorf("%s; %s", t.explain("the remote command ended without a greeting"), t.advice())
	}
	t.stop()
	return nil, err
}
