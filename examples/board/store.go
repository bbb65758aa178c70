package main

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"time"

	"go.etcd.io/bbolt"
	"go.opentelemetry.io/otel"
)

const noLimit = -1

type post struct {
	ID     uint64    `json:"id"`
	Author string    `json:"author"`
	Title  string    `json:"title"`
	Text   string    `json:"text"`
	At     time.Time `json:"at"`
}

// store knows nothing of WebSockets: a handler's c is a context like any other.
type store struct{ db *bbolt.DB }

var bucket = []byte("posts") // by ID, high byte first

func openStore(file string) (store, error) {
	db, err := bbolt.Open(file, 0o600, &bbolt.Options{Timeout: time.Second}) // another board may have the file
	if err != nil {
		return store{}, err
	}
	err = db.Update(func(tx *bbolt.Tx) error {
		_, err := tx.CreateBucketIfNotExists(bucket)
		return err
	})
	if err != nil {
		return store{}, errors.Join(err, db.Close())
	}
	return store{db}, nil
}

// query does what a SQL driver does with a context: it gives up if that has ended, and makes a child of its span.
func query(ctx context.Context, name string, transact func(func(*bbolt.Tx) error) error, work func(*bbolt.Bucket) error) error {
	_, span := otel.Tracer("board").Start(ctx, name)
	defer span.End()
	return transact(func(tx *bbolt.Tx) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		return work(tx.Bucket(bucket))
	})
}

func (s store) add(ctx context.Context, author string, d draft) (post, error) {
	p := post{Author: author, Title: d.Title, Text: d.Text, At: time.Now().UTC()}
	err := query(ctx, "add post", s.db.Update, func(b *bbolt.Bucket) (err error) {
		if p.ID, err = b.NextSequence(); err != nil {
			return err
		}
		value, err := json.Marshal(p)
		if err != nil {
			return err
		}
		return b.Put(binary.BigEndian.AppendUint64(nil, p.ID), value)
	})
	return p, err
}

func (s store) newest(ctx context.Context, limit int) ([]post, error) {
	posts := []post{}
	err := query(ctx, "list posts", s.db.View, func(b *bbolt.Bucket) error {
		cursor := b.Cursor()
		for key, value := cursor.Last(); key != nil && len(posts) != limit; key, value = cursor.Prev() {
			var p post
			if err := json.Unmarshal(value, &p); err != nil {
				return err
			}
			posts = append(posts, p)
		}
		return nil
	})
	return posts, err
}
