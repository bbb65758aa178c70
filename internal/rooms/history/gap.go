package history

// gapPacket is an entry that stands for messages which the log lacks. It has no
// sender, and one empty section of type 0x21. A release that does not know it finds
// no message there, and so says "missed" too. The script of broker/redis writes it as well.
const gapPacket = "PMX\x01\x00\x00\x00\x00\x00\x00\x00\x00\x21\x00"

// IsGap reports whether followers get "missed" in place of e.
func (e *Entry) IsGap() bool { return string(e.Packet) == gapPacket }

// Bypassed says that a message has gone past the room's log. The followers on this
// node are told now, and those that are away by a gap in the log.
func (f *Feed) Bypassed() {
	f.mu.Lock()
	defer f.unlockAndSettle()
	if r := f.reader; !r.ended() && r.head.Seq != 0 {
		f.keeper.config.Audience.Missed(f, r.head)
		r.owesGap = true
		r.request()
	}
}

func (r *reader) appendOwedGap() error {
	r.mu.Lock()
	owed := r.owesGap
	r.owesGap = false
	r.mu.Unlock()
	if !owed {
		return nil
	}
	_, err := r.keeper.config.Log.Append(r.deadline(), r.room, "", newTag(), []byte(gapPacket))
	if err != nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.owesGap = true
	}
	return err
}
