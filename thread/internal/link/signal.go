package link

import "math"

const (
	// Each sample has a weight of 1/averageOver, or more among the first few.
	averageOver = 8
	perDB       = 256
	// hysteresis is how many dB more it takes to gain a link quality than to keep it.
	hysteresis = 2
	// unknownRSSI comes from a radio that could not measure.
	unknownRSSI = math.MaxInt8
)

// qualityMargins are the link margins in dB above which link qualities 1 to 3 begin.
var qualityMargins = [...]uint8{2, 10, 20}

// signal averages the strength of a neighbour's frames.
type signal struct {
	average         int32 // in 1/perDB dBm
	samples         int32
	margin, quality uint8
}

func (s *signal) add(rssi, sensitivity int8) {
	if rssi == unknownRSSI {
		return
	}
	s.samples = min(s.samples+1, averageOver)
	s.average += (int32(rssi)*perDB - s.average) / s.samples
	s.margin = marginOf(s.rssi(), sensitivity)
	quality := QualityOf(s.margin)
	if quality > s.quality && s.samples > 1 {
		quality = max(s.quality, QualityOf(s.margin-hysteresis))
	}
	s.quality = quality
}

func (s *signal) rssi() int8 { return int8((s.average + perDB/2) >> 8) }

func marginOf(rssi, sensitivity int8) uint8 {
	if rssi == unknownRSSI {
		return 0
	}
	return uint8(max(int(rssi)-int(sensitivity), 0))
}

// QualityOf returns the link quality for a link margin, without hysteresis.
func QualityOf(margin uint8) (quality uint8) {
	for _, threshold := range qualityMargins {
		if margin > threshold {
			quality++
		}
	}
	return quality
}
