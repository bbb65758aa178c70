package main

import (
	"hash/fnv"
	"iter"
	"math/rand/v2"
	"strings"
	"time"
)

// model stands in for a language model: it strings stock phrases together. The same question always
// gets the same answer, so any node can go on with one. With a model that varies, store the
// answer's seed, or let one run alone write it and end the answer when that run is gone.
type model struct {
	pace time.Duration // of each token
}

var (
	openings = []string{"First,", "In practice,", "Oddly enough,", "On a good day,", "As a rule,", "Better still,", "By the way,"}
	subjects = []string{"a patient gopher", "the smallest queue", "a naïve first draft", "your future self", "the café’s Wi-Fi", "a well-named function"}
	claims   = []string{"outlasts", "quietly improves", "has little to fear from", "is worth more than", "learns a lot from", "rarely waits for"}
	objects  = []string{"a clever trick", "the longest meeting", "ten thousand sockets", "a cut cable ✂️", "any benchmark", "a crème brûlée"}
)

// generate yields the tokens of an answer, after the first few.
func (m model) generate(question string, skip uint) iter.Seq[token] {
	return func(yield func(token) bool) {
		words := strings.SplitAfter(compose(question), " ")
		for number := int(min(skip, maxTokens)); number < len(words); number++ {
			time.Sleep(m.pace)
			if !yield(token{Number: number, Text: words[number], Last: number == len(words)-1}) {
				return
			}
		}
	}
}

func compose(question string) string {
	hash := fnv.New64a()
	hash.Write([]byte(question))
	random := rand.New(rand.NewPCG(hash.Sum64(), 0))
	pick := func(phrases []string) string { return phrases[random.IntN(len(phrases))] }

	paragraphs := []string{"You ask: “" + question + "” I only make things up, but here goes."}
	for range 4 {
		var sentences []string
		for range 4 {
			sentences = append(sentences, strings.Join([]string{pick(openings), pick(subjects), pick(claims), pick(objects)}, " ")+".")
		}
		paragraphs = append(paragraphs, strings.Join(sentences, " "))
	}
	return strings.Join(paragraphs, "\n\n")
}
