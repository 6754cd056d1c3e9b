package mac

// Quality returns the LQI, or a guess from the signal for firmware that reports none. It is never 0.
func (info RxInfo) Quality() uint8 {
	if info.LQI != 0 {
		return info.LQI
	}
	const floor, perDecibel = -100, 8
	return uint8(min(max((int(info.RSSI)-floor)*perDecibel, 1), 255))
}
