package spinel

import (
	"path/filepath"
	"strings"
)

// USBPort is a serial port on USB.
type USBPort struct {
	// Path is the port's name in /dev/serial/by-id, or else Node.
	Path, Node string
	// Product is the maker and the product as the device names them, if it does.
	Product string
	// Known says that it is a known IEEE 802.15.4 dongle, and FlowControl that its firmware uses RTS/CTS.
	Known, FlowControl bool
}

// USBPorts lists the serial ports on USB, without opening any.
func USBPorts() []USBPort { return host("/").usbPorts() }

func (h host) usbPorts() (ports []USBPort) {
	for _, pattern := range usbNodes {
		nodes, _ := filepath.Glob(h.path(pattern))
		for _, node := range nodes {
			who := h.identify(node)
			port := USBPort{Path: node, Node: node, Product: strings.TrimSpace(who.name)}
			if name := h.stableName(node); name != "" {
				port.Path = h.path("dev/serial/by-id", name)
			}
			line, known := knownLine(who.name+" "+filepath.Base(port.Path), who.id)
			port.Known, port.FlowControl = known, line.flow
			ports = append(ports, port)
		}
	}
	return ports
}

// Device returns the path of the serial device, or "" for another kind of radio.
func (u URL) Device() string {
	if u.transport != viaSerial {
		return ""
	}
	return u.target
}
