package mac

// fcsPolynomial is x^16 + x^12 + x^5 + 1, lowest bit first (section 7.2.10).
const fcsPolynomial = 0x8408

var fcsTable = func() (table [256]uint16) {
	for i := range table {
		crc := uint16(i)
		for range 8 {
			crc = crc>>1 ^ (crc&1)*fcsPolynomial
		}
		table[i] = crc
	}
	return table
}()

// FCS returns the frame check sequence, which follows a frame low byte first. Over a frame with its
// correct FCS, the result is 0.
func FCS(frame []byte) uint16 {
	var crc uint16
	for _, b := range frame {
		crc = crc>>8 ^ fcsTable[byte(crc)^b]
	}
	return crc
}
