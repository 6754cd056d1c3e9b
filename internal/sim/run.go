package sim

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/brd-mesh/brd/internal/pcap"
)

// maxLiveNodes bounds the memory of the trials that run at once, however many cores there are.
const maxLiveNodes = 2 * maxNodes

// Options change how a scenario runs. The zero value runs it as its file says.
type Options struct {
	// Seeds replaces the file's number of seeds.
	Seeds int
	// Case picks one case, counted from 1.
	Case int
	// Out names a folder for the table, the JSON and the plots.
	Out string
	// Pcap names a file for the frames of the first case's first seed.
	Pcap string
	// Progress is called often, and never twice at once.
	Progress func(Progress)

	workers int // 0 means one for each core
}

// Progress says how far a scenario has come.
type Progress struct {
	// Done is the share of the work, from 0 to 1.
	Done             float64
	CasesDone, Cases int
	// Finished names the case that has just ended, if one has.
	Finished string
}

// job is a scenario under way.
type job struct {
	Options
	cases     []*experiment
	firstSeed int
	totalWork float64

	mu       sync.Mutex
	samples  [][]sample // by case and seed, so that the order in which they end does not matter
	finished []int
	progress Progress
}

// Run runs every case with every seed, on all cores. The report does not depend on their number.
// If only Options.Out cannot be written, the report comes with the error.
func (s *Scenario) Run(ctx context.Context, options Options) (*Report, error) {
	j := &job{Options: options, cases: s.cases, firstSeed: s.firstSeed}
	j.Seeds = cmp.Or(j.Seeds, s.seeds)
	if j.Case < 0 || j.Case > len(s.cases) {
		return nil, fmt.Errorf("there is no case %d; the file has cases 1 to %d", j.Case, len(s.cases))
	} else if j.Case > 0 {
		j.cases = s.cases[j.Case-1 : j.Case]
	}
	if err := checkSize(j.cases, j.Seeds); err != nil {
		return nil, err
	}
	if j.Out != "" {
		// Better to learn of a wrong path now than after an hour.
		if err := os.MkdirAll(j.Out, 0o777); err != nil {
			return nil, err
		}
	}
	j.totalWork, j.progress.Cases = nodeSeconds(j.cases)*float64(j.Seeds), len(j.cases)
	j.finished = make([]int, len(j.cases))
	for range j.cases {
		j.samples = append(j.samples, make([]sample, j.Seeds))
	}
	if err := j.runAll(ctx); err != nil {
		return nil, err
	}
	report := &Report{cases: j.cases, seeds: j.Seeds}
	for i, e := range j.cases {
		report.results = append(report.results, summarise(e, max(j.Case, 1)+i, j.samples[i]))
	}
	if j.Out != "" {
		return report, report.writeFiles(j.Out)
	}
	return report, nil
}

func (j *job) runAll(outer context.Context) error {
	group, ctx := errgroup.WithContext(outer)
	group.SetLimit(cmp.Or(j.workers, runtime.GOMAXPROCS(0)))
	live := semaphore.NewWeighted(maxLiveNodes)
	for c, e := range j.cases {
		for seed := range j.Seeds {
			size := int64(e.topology.nodes)
			if live.Acquire(ctx, size) != nil {
				return cmp.Or(group.Wait(), outer.Err())
			}
			group.Go(func() error {
				defer live.Release(size)
				return j.runTrial(ctx, c, seed)
			})
		}
	}
	return group.Wait()
}

func (j *job) runTrial(ctx context.Context, c, seed int) (err error) {
	e := j.cases[c]
	t := newTrial(e, uint64(j.firstSeed+seed))
	if j.Pcap != "" && c == 0 && seed == 0 {
		finish, openErr := t.capture(j.Pcap)
		if openErr != nil {
			return openErr
		}
		defer func() {
			if closeErr := finish(); err == nil {
				err = closeErr
			}
		}()
	}
	result, err := t.run(ctx, func(step time.Duration) {
		j.update(func() { j.progress.Done += float64(e.topology.nodes) * step.Seconds() / j.totalWork })
	})
	if err != nil {
		return fmt.Errorf("%s, seed %d: %w", e.label, t.seed, err)
	}
	j.update(func() {
		j.samples[c][seed] = result
		if j.finished[c]++; j.finished[c] == j.Seeds {
			j.progress.CasesDone++
			j.progress.Finished = e.label.String()
		}
	})
	return nil
}

func (j *job) update(change func()) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.progress.Finished = ""
	change()
	if j.Progress != nil {
		j.Progress(j.progress)
	}
}

// capture writes the trial's frames to a file, which finish closes.
func (t *trial) capture(path string) (finish func() error, err error) {
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	buffer := bufio.NewWriter(file)
	writer, err := pcap.NewWriter(buffer)
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	t.world.Air.Tap(func(at time.Duration, frame []byte) {
		if t.err == nil {
			t.err = writer.Write(at, frame)
		}
	})
	return func() error { return errors.Join(buffer.Flush(), file.Close()) }, nil
}
