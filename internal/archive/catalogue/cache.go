package catalogue

import (
	"container/list"
	"sync"
)

const cacheSize = 8 << 20

// pageCache keeps the pages that were last used. Its zero value is empty.
type pageCache struct {
	mu     sync.Mutex
	byRef  map[pageRef]*list.Element
	recent list.List // of cachedPage, the latest first
	memory int
}

type cachedPage struct {
	ref  pageRef
	page *page
}

func (c *pageCache) get(ref pageRef) *page {
	c.mu.Lock()
	defer c.mu.Unlock()
	element := c.byRef[ref]
	if element == nil {
		return nil
	}
	c.recent.MoveToFront(element)
	return element.Value.(cachedPage).page
}

func (c *pageCache) put(ref pageRef, p *page) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byRef == nil {
		c.byRef = map[pageRef]*list.Element{}
	} else if c.byRef[ref] != nil {
		return
	}
	c.byRef[ref] = c.recent.PushFront(cachedPage{ref, p})
	for c.memory += p.memory(); c.memory > cacheSize; {
		oldest := c.recent.Remove(c.recent.Back()).(cachedPage)
		delete(c.byRef, oldest.ref)
		c.memory -= oldest.page.memory()
	}
}
