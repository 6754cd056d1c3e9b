package config

import (
	"encoding/json"
	"strings"
	"testing"
)

const (
	threadNetwork = "networks:\n- name: a\n  protocol: thread\n  radio: /dev/a\n"
	testDataset   = "0e080000000000010000000300000f35060004001fffe0020811111111222222220708fd112222333344440510" + testKey +
		"0304686f6d65010212340410445f2b5ca6f2a93a55ce570a70efeecb0c0402a0f7f8"
	withDataset = "  thread: {dataset: " + testDataset + "}\n"
)

func TestThreadSeed(t *testing.T) {
	for text, want := range map[string]string{
		"": "",
		"  channel: auto\n  pan_id: Auto\n  ncp: false\n  thread: {dataset: auto}": "",
		"  channel: 20\n  pan_id: 12e3":                                            "0003000014010212e3",
		withDataset + "  role: node":                                               testDataset,
		"  thread:\n    dataset: |\n      " + testDataset[:99] + "\n      " + testDataset[99:] + "\n      Done\n": testDataset,
		"  thread:\n    dataset: 0x" + strings.ToUpper(testDataset):                                               testDataset,
	} {
		c := mustParse(t, threadNetwork+text)
		shown, err := json.Marshal(c.Show())
		if got := c.Networks[0].Thread.Seed.Hex(); got != want || err != nil || strings.Contains(string(shown), testKey[4:12]) {
			t.Errorf("%s\ngot %s, shown as %s", text, got, shown)
		}
	}
}

func TestThreadMistakes(t *testing.T) {
	for text, want := range map[string]string{
		"  role: node":                                "2: dataset: a node needs the network's dataset",
		"  key: " + testKey:                           "5: key: does not apply to a thread network, whose key is a part of its dataset",
		"  security_level: 5":                         "5: security_level: does not apply",
		"  rpl: {mode: storing}":                      "5: rpl: does not apply",
		"  ncp: true\n  thread: {border_agent: auto}": "6: border_agent: needs brd's own Thread stack",
		"  ncp: true\n  role: node\n  thread: {joining_code: J01NME}": "7: joining_code: needs brd's own Thread stack",
		"  ncp: true\nhome_assistant: true":                           "6: home_assistant: needs brd's own Thread stack",
		"  channel: 27":                                               "5: channel: must be a whole number",
		"  thread: {datset: 00}":                                      `5: unknown key "datset"; did you mean "dataset"?`,
		"  thread: {dataset: }":                                       "5: dataset: has no value",
		withDataset + "  channel: 20":                                 "6: channel: is a part of the dataset",
		withDataset + "  pan_id: 1234":                                "6: pan_id: is a part of the dataset",
		"  thread: {dataset: " + testKey + "}":                        "5: dataset: 32 hex digits look like a network key",
		strings.Replace(withDataset, "000300000f", "0003000009", 1):   "5: dataset: channel: 9 is not from 11 to 26",
		strings.Replace(withDataset, "01021234", "", 1):               "5: dataset: PAN ID: missing",
	} {
		_, err := parse(threadNetwork + text)
		if err == nil || !strings.HasPrefix(err.Error(), "brd.yaml:"+want) || strings.Contains(err.Error(), "\n") || strings.Contains(err.Error(), testKey[4:12]) {
			t.Errorf("%s\ngot %v\nwant only %s", text, err, want)
		}
	}
}
