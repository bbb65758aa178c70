package main

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/XSAM/otelsql"
	_ "github.com/ncruces/go-sqlite3/driver" // needs no cgo
)

const noLimit = -1

type post struct {
	ID     int64     `json:"id"`
	Author string    `json:"author"`
	Title  string    `json:"title"`
	Text   string    `json:"text"`
	At     time.Time `json:"at"`
}

// store knows nothing of WebSockets: a handler's c is a context like any other.
type store struct{ db *sql.DB }

func openStore(ctx context.Context, file string) (store, error) {
	db, err := otelsql.Open("sqlite3", file) // each query becomes a span
	if err != nil {
		return store{}, err
	}
	db.SetMaxOpenConns(1) // SQLite has one writer at a time
	_, err = db.ExecContext(ctx, `CREATE TABLE IF NOT EXISTS posts (id INTEGER PRIMARY KEY, author TEXT, title TEXT, text TEXT, at DATETIME)`)
	if err != nil {
		return store{}, errors.Join(err, db.Close())
	}
	return store{db}, nil
}

func (s store) add(ctx context.Context, author string, d draft) (post, error) {
	p := post{Author: author, Title: d.Title, Text: d.Text, At: time.Now().UTC()}
	result, err := s.db.ExecContext(ctx, `INSERT INTO posts (author, title, text, at) VALUES (?, ?, ?, ?)`, p.Author, p.Title, p.Text, p.At)
	if err == nil {
		p.ID, err = result.LastInsertId()
	}
	return p, err
}

func (s store) newest(ctx context.Context, limit int) ([]post, error) {
	rows, err := s.db.QueryContext(ctx, `SELECT id, author, title, text, at FROM posts ORDER BY id DESC LIMIT ?`, limit)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	posts := []post{}
	for rows.Next() {
		var p post
		if err := rows.Scan(&p.ID, &p.Author, &p.Title, &p.Text, &p.At); err != nil {
			return nil, err
		}
		posts = append(posts, p)
	}
	return posts, rows.Err()
}
