package mesh

// RadioStatus is what a radio driver tells the user. What it learned of the radio stays through a fault.
type RadioStatus struct {
	Ready bool `json:"ready"`
	// Fault says why the radio is not ready, and what may cure it.
	Fault string `json:"fault,omitempty"`
	// Device is the serial device, program or address in use, which may differ from the configured name.
	Device string `json:"device,omitempty"`
	// Line describes the serial settings with which the radio answered.
	Line     string `json:"line,omitempty"`
	Firmware string `json:"firmware,omitempty"`
	// APIVersion is the version of OpenThread's RCP interface that the firmware speaks.
	APIVersion int `json:"rcp_api_version,omitempty"`
	// EUI64 is the radio's factory address.
	EUI64 string `json:"eui64,omitempty"`
	// PreviousEUI64 is set once another radio has taken the place of the one that was there before.
	PreviousEUI64 string `json:"previous_eui64,omitempty"`
}
