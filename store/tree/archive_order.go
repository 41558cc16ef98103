package tree

import (
	"slices"
	"strings"
)

// A batch is stored, made durable and archived before the next is begun, which bounds the spare room and the memory that a job needs.
const (
	batchFiles = 64 << 10
	// batchBytes counts plain bytes, or twice those of a loose blob.
	batchBytes = 256 << 20
)

// besideNamesakes returns files that are in path order, but each right after the first one whose path ends in the same two parts.
// Such files are often versions of one, and the codec finds what they share only within a chunk.
func besideNamesakes[T any](files []T, pathOf func(T) string) []T {
	groups, places := make([][]T, 0, len(files)), make(map[string]int, len(files))
	for _, f := range files {
		path := pathOf(f)
		ending := path[strings.LastIndexByte(path[:max(strings.LastIndexByte(path, '/'), 0)], '/')+1:]
		place, known := places[ending]
		if !known {
			place, places[ending], groups = len(groups), len(groups), append(groups, nil)
		}
		groups[place] = append(groups[place], f)
	}
	return slices.Concat(groups...)
}

// filesAhead is how many files are opened ahead of the one that is being stored. It hides decoding, and a share's round trips.
const filesAhead, fileOpeners = 64, 8

// openAhead runs open on several files at once, and use on what it gives, in order. After a failure, drop gets what was opened in vain.
func openAhead[T, Opened any](files []T, open func(T) Opened, use func(T, Opened) error, drop func(Opened)) (err error) {
	var results [filesAhead]chan Opened
	for i := range results {
		results[i] = make(chan Opened, 1)
	}
	queue := make(chan int, filesAhead)
	defer close(queue)
	for range fileOpeners {
		go func() {
			for i := range queue {
				results[i%filesAhead] <- open(files[i])
			}
		}()
	}
	for used, queued := 0, 0; used < queued || err == nil && used < len(files); used++ {
		for ; err == nil && queued < min(used+filesAhead, len(files)); queued++ {
			queue <- queued
		}
		if opened := <-results[used%filesAhead]; err == nil {
			err = use(files[used], opened)
		} else {
			drop(opened)
		}
	}
	return err
}
