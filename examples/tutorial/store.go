package main

import (
	"context"
	"database/sql"
	"time"

	_ "github.com/ncruces/go-sqlite3/driver"

	"github.com/pollmux/pollmux/router"
)

var db *sql.DB

func openStore(file string) (err error) {
	if db, err = sql.Open("sqlite3", file); err != nil {
		return err
	}
	db.SetMaxOpenConns(1) // SQLite has one writer at a time
	_, err = db.Exec(`CREATE TABLE IF NOT EXISTS lines (id INTEGER PRIMARY KEY, author TEXT, text TEXT)`)
	return err
}

func save(ctx context.Context, l line) error {
	_, err := db.ExecContext(ctx, `INSERT INTO lines (author, text) VALUES (?, ?)`, l.From, l.Text)
	return err
}

type progress struct {
	Done  int  `json:"done"`
	Total int  `json:"total"`
	Line  line `json:"line"`
}

func export(c *router.Context, _ struct{}, send func(progress) error) error {
	var p progress
	err := db.QueryRowContext(c, `SELECT count(*) FROM lines`).Scan(&p.Total)
	for err == nil && p.Done < p.Total {
		time.Sleep(300 * time.Millisecond) // so that you can watch, and cancel
		p.Done++
		err = db.QueryRowContext(c, `SELECT author, text FROM lines WHERE id = ?`, p.Done).Scan(&p.Line.From, &p.Line.Text)
		if err == nil {
			err = send(p)
		}
	}
	return err
}
