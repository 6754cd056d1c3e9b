package mqtt

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/eclipse/paho.golang/packets"
	"github.com/eclipse/paho.golang/paho"
)

const (
	keepAliveSeconds = 60
	dialTimeout      = 10 * time.Second
	goodbyeTimeout   = time.Second
	// Reason codes from here on are refusals (MQTT 5.0, section 2.4).
	firstRefusal       = 0x80
	disconnectWithWill = 0x04
)

var errLost = errors.New("the connection is lost")

// Serve runs one connection, until that fails or ctx ends. It calls connected once commands can arrive.
func (b *Bridge) Serve(ctx context.Context, connected func()) error {
	return fmt.Errorf("MQTT broker %s: %w", b.settings.Address, b.serve(ctx, connected))
}

func (b *Bridge) serve(ctx context.Context, connected func()) error {
	conn, err := b.dial(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	// A broker that has stopped reading must not hold up the daemon's end.
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now().Add(goodbyeTimeout)) })()
	client := paho.NewClient(paho.ClientConfig{
		Conn: packets.NewThreadSafeConn(conn),
		OnPublishReceived: []func(paho.PublishReceived) (bool, error){func(r paho.PublishReceived) (bool, error) {
			b.accept(ctx, r.Packet)
			return true, nil
		}},
	})
	if err := b.connect(ctx, client); err != nil {
		return err
	}
	defer client.Disconnect(&paho.Disconnect{ReasonCode: disconnectWithWill}) //nolint:errcheck // a lost connection has the same effect
	if _, err := client.Subscribe(ctx, &paho.Subscribe{
		Subscriptions: []paho.SubscribeOptions{{Topic: b.settings.Topic + "/+/+/send", QoS: atLeastOnce}},
	}); err != nil {
		return fmt.Errorf("subscribing to the commands: %w", err)
	}
	connected()
	reviving, stop := context.WithCancel(ctx)
	defer stop()
	go b.revive(reviving)
	b.retell()
	for p := b.availability("", true); ; p = b.next() {
		if p != nil {
			if err := b.publish(ctx, client, p); err != nil {
				return err
			}
			continue
		}
		select {
		case <-b.wake:
		case <-client.Done():
			return errLost
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (b *Bridge) dial(ctx context.Context) (net.Conn, error) {
	dialer := &net.Dialer{Timeout: dialTimeout, KeepAlive: -1} // MQTT has its own
	if !b.settings.TLS {
		return dialer.DialContext(ctx, "tcp", b.settings.Address)
	}
	trust := &tls.Config{MinVersion: tls.VersionTLS12}
	if b.settings.CAFile != "" {
		certificates, err := os.ReadFile(b.settings.CAFile)
		if err != nil {
			return nil, err
		}
		if trust.RootCAs = x509.NewCertPool(); !trust.RootCAs.AppendCertsFromPEM(certificates) {
			return nil, fmt.Errorf("%s holds no certificate in PEM form", b.settings.CAFile)
		}
	}
	return (&tls.Dialer{NetDialer: dialer, Config: trust}).DialContext(ctx, "tcp", b.settings.Address)
}

// connect starts clean, so that a command is never obeyed long after it was given.
func (b *Bridge) connect(ctx context.Context, client *paho.Client) error {
	s, will := b.settings, b.availability("", false)
	answer, err := client.Connect(ctx, &paho.Connect{
		CleanStart: true, KeepAlive: keepAliveSeconds,
		Username: s.Username, UsernameFlag: s.Username != "", Password: []byte(s.Password), PasswordFlag: s.Password != "",
		WillMessage: &paho.WillMessage{Topic: will.Topic, Payload: will.Payload, QoS: will.QoS, Retain: true},
		Properties:  &paho.ConnectProperties{MaximumPacketSize: paho.Uint32(maxPacket), RequestProblemInfo: true},
	})
	if answer != nil && answer.ReasonCode >= firstRefusal {
		return errors.New("it refuses brd: " + (&packets.Connack{ReasonCode: answer.ReasonCode}).Reason())
	}
	return err
}

// publish gives up on a message that the broker refuses, which would otherwise hold up all others.
func (b *Bridge) publish(ctx context.Context, client *paho.Client, p *paho.Publish) error {
	switch answer, err := client.Publish(ctx, p); {
	case answer != nil && answer.ReasonCode >= firstRefusal:
		b.count.refused.Inc()
		b.log.Warn("the MQTT broker refuses a topic", "topic", p.Topic, "cause", err)
	case err != nil:
		return err
	default:
		b.count.published.Inc()
	}
	b.settle(p)
	return nil
}
