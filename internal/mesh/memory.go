package mesh

import (
	"encoding/json"
	"time"

	"github.com/brd-mesh/brd/loop"
)

// memoryWriteTime stands for a synced write to an SD card.
const memoryWriteTime = 20 * time.Millisecond

// Disk holds a simulated node's records across its restarts.
type Disk map[string][]byte

// Open returns a Store on the disk. Writes take time, and those under way when l closes are lost.
func (d Disk) Open(l *loop.Loop) Store {
	return memoryStore{disk: d, loop: l}
}

type memoryStore struct {
	disk Disk
	loop *loop.Loop
}

func (s memoryStore) Load(record string, value any) (bool, error) {
	data, found := s.disk[record]
	if !found {
		return false, nil
	}
	return true, json.Unmarshal(data, value)
}

func (s memoryStore) Save(record string, value any, durable func()) {
	data, err := json.Marshal(value)
	if err != nil {
		panic(err) // a record type that JSON cannot hold is a bug
	}
	s.loop.After(memoryWriteTime, func() {
		s.disk[record] = data
		if durable != nil {
			durable()
		}
	})
}
