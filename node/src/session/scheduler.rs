//! Decides whose bytes a session sends next, and how many.
//!
//! quinn wakes the writers that wait for its window last in, first out, and fills each datagram with
//! all that it has. So streams queue a little here, and one task hands quinn a piece at a time:
//! signals first, then streams that send little, then the others in turn. Datagrams count toward the
//! same window, and while some wait, streams keep to half of it.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use bytes::{Buf, Bytes, BytesMut};
use parking_lot::Mutex;
use quinn::{Connection, SendStream};
use tokio::sync::Notify;

use super::congestion::{Flight, Observer};
use super::flows::Flows;
use super::outgoing::{End, Outgoing};
use super::pipe::{self, MIN_PIECE, Pipe};
use crate::limits;
use crate::wire::session::Signal;

/// What signals and sparse streams may send beyond the window.
const OVERDRAFT: usize = 4 * MIN_PIECE;

/// The sending side of one session.
pub struct Scheduler {
    connection: Connection,
    pipe: Arc<Mutex<Pipe>>,
    flight: Arc<Mutex<Flight>>,
    /// Whether the peer gives credit. If not, a write may wait for one stream's reader.
    has_credit: bool,
    state: Mutex<State>,
    /// Woken when something is sent on an idle path.
    pub started: Notify,
}

#[derive(Default)]
struct State {
    streams: HashMap<u64, Outgoing>,
    /// The streams that have something to send: those that had nothing before, and the others.
    fresh: VecDeque<u64>,
    backlogged: VecDeque<u64>,
    datagrams: Flows,
    /// The latest credit to give each stream, and the signals that are on their way out.
    grants: BTreeMap<u64, u64>,
    signals: BytesMut,
    signal_stream: Option<SendStream>,
    /// The send window that quinn has been told.
    window: usize,
    task: Option<Waker>,
}

impl Scheduler {
    pub fn new(connection: Connection, observer: Observer, has_credit: bool) -> Self {
        Self {
            connection,
            pipe: observer.pipe,
            flight: observer.flight,
            has_credit,
            state: Mutex::default(),
            started: Notify::new(),
        }
    }

    /// Takes over a new stream, until it is [released](Self::release).
    pub fn add(&self, stream: SendStream) {
        let limit = if self.has_credit {
            limits::STREAM_SHARE as u64
        } else {
            u64::MAX
        };
        let outgoing = Outgoing::new(stream, limit);
        self.state
            .lock()
            .streams
            .insert(outgoing.stream.id().index(), outgoing);
    }

    /// Waits until a stream may queue more, and says how much; `None` if it never can.
    pub fn poll_room(&self, cx: &Context<'_>, index: u64) -> Poll<Option<usize>> {
        let window = self.pipe.lock().window();
        let mut state = self.state.lock();
        // Together the queues hold about one window, however many streams there are.
        let share =
            (window / state.backlogged.len().max(1)).clamp(MIN_PIECE, 2 * pipe::piece(window));
        let outgoing = state.stream(index);
        if outgoing.failed || outgoing.end.is_some() {
            return Poll::Ready(None);
        }
        let credit = outgoing.limit.saturating_sub(outgoing.written);
        if credit == 0 || outgoing.queued > share / 2 {
            outgoing.writer = Some(cx.waker().clone());
            return Poll::Pending;
        }
        Poll::Ready(Some(credit.min(share as u64) as usize))
    }

    /// Queues `bytes`, for which there is [room](Self::poll_room).
    pub fn push(&self, index: u64, bytes: Bytes) {
        let mut state = self.state.lock();
        let outgoing = state.stream(index);
        outgoing.written += bytes.len() as u64;
        outgoing.queued += bytes.len();
        outgoing.queue.push_back(bytes);
        state.schedule(index);
    }

    /// Queues a datagram, and says how many have been dropped since the last.
    pub fn push_datagram(&self, flow: u32, datagram: Bytes) -> u64 {
        let (least, most) = limits::DATAGRAM_QUEUE;
        let room = (8 * self.pipe.lock().window()).clamp(least, most);
        let mut state = self.state.lock();
        state.datagrams.push(Instant::now(), flow, datagram, room);
        state.wake_task();
        state.datagrams.take_dropped()
    }

    /// The most that one flow should send at once.
    pub fn piece(&self) -> usize {
        pipe::piece(self.pipe.lock().window())
    }

    /// Ends a stream after what it has queued. False if it has been ended before.
    pub fn end(&self, index: u64, end: End) -> bool {
        let mut state = self.state.lock();
        let is_open = state.stream(index).end.is_none();
        if is_open {
            state.stream(index).end = Some(end);
            state.schedule(index);
        }
        is_open
    }

    /// Resolves to whether the peer has all of a finished stream, or else when it wants no more.
    pub fn delivered(&self, index: u64) -> impl Future<Output = bool> + Send + Sync + use<> {
        let stopped = self.state.lock().stream(index).stream.stopped();
        async { matches!(stopped.await, Ok(None)) }
    }

    /// The writer is gone. Unless it finished the stream, that is a reset.
    pub fn release(&self, index: u64) {
        let mut state = self.state.lock();
        let outgoing = state.stream(index);
        outgoing.released = true;
        if outgoing.end != Some(End::Finish) {
            outgoing.fail();
        }
        if !outgoing.scheduled {
            state.streams.remove(&index);
        }
    }

    /// The peer lets a stream go up to `limit`.
    pub fn credited(&self, index: u64, limit: u64) {
        if let Some(outgoing) = self.state.lock().streams.get_mut(&index) {
            outgoing.limit = outgoing.limit.max(limit);
            outgoing.wake_writer();
        }
    }

    /// Tells the peer that it may send a stream's bytes up to `limit`.
    pub fn grant(&self, index: u64, limit: u64) {
        let mut state = self.state.lock();
        state.grants.insert(index, limit);
        state.wake_task();
    }

    /// Forgets the credit that a stream no longer needs.
    pub fn cancel_grant(&self, index: u64) {
        self.state.lock().grants.remove(&index);
    }

    /// Sends for ever.
    pub async fn run(&self) {
        if self.has_credit {
            let stream = self.connection.open_uni().await.ok();
            self.state.lock().signal_stream = stream;
        }
        poll_fn(|cx| {
            self.send(cx);
            Poll::Pending
        })
        .await
    }

    fn send(&self, cx: &mut Context<'_>) {
        let (now, window) = (Instant::now(), self.pipe.lock().window());
        let state = &mut *self.state.lock();
        state.task = Some(cx.waker().clone());
        let mut pass = Pass {
            scheduler: self,
            state,
            cx,
            window,
            sent: 0,
            active: false,
            full: false,
        };
        pass.send_signals();
        pass.send_sparse(now);
        if !pass.state.datagrams.is_empty() {
            pass.send_datagrams(now);
        }
        pass.send_backlog();
        if (pass.active || pass.full) && self.pipe.lock().sent(now, pass.full) {
            self.started.notify_one();
        }
    }
}

impl State {
    fn stream(&mut self, index: u64) -> &mut Outgoing {
        self.streams
            .get_mut(&index)
            .expect("a stream stays while it is held or scheduled")
    }

    fn schedule(&mut self, index: u64) {
        if !std::mem::replace(&mut self.stream(index).scheduled, true) {
            self.fresh.push_back(index);
            self.wake_task();
        }
    }

    fn wake_task(&mut self) {
        if let Some(task) = self.task.take() {
            task.wake();
        }
    }
}

/// One run of the scheduler's task.
struct Pass<'a, 'b> {
    scheduler: &'a Scheduler,
    state: &'a mut State,
    cx: &'a mut Context<'b>,
    window: usize,
    /// The bytes of streams that went in their turn.
    sent: usize,
    /// Whether anything went at all, and whether anything had to wait for the window.
    active: bool,
    full: bool,
}

impl Pass<'_, '_> {
    fn set_window(&mut self, window: usize) {
        if std::mem::replace(&mut self.state.window, window) != window {
            self.scheduler.connection.set_send_window(window as u64);
        }
    }

    fn send_signals(&mut self) {
        while !(self.state.signals.is_empty() && self.state.grants.is_empty()) {
            if self.state.signals.is_empty() {
                for (stream, limit) in std::mem::take(&mut self.state.grants) {
                    Signal::Credit { stream, limit }.encode(&mut self.state.signals);
                }
            }
            self.set_window(self.window + OVERDRAFT);
            let State {
                signal_stream: Some(stream),
                signals,
                ..
            } = self.state
            else {
                return;
            };
            let Poll::Ready(Ok(count)) = Pin::new(stream).poll_write(self.cx, signals) else {
                return;
            };
            signals.advance(count);
            self.active = true;
        }
    }

    fn send_sparse(&mut self, now: Instant) {
        while let Some(index) = self.state.fresh.pop_front() {
            if self.state.stream(index).is_sparse(now) {
                self.set_window(self.window + OVERDRAFT);
                self.state.stream(index).write(self.cx, usize::MAX);
                self.active = true;
            }
            if !self.retire(index) {
                self.state.backlogged.push_back(index);
            }
        }
    }

    fn send_datagrams(&mut self, now: Instant) {
        let Scheduler {
            connection,
            pipe,
            flight,
            ..
        } = self.scheduler;
        let (piece, round_trip) = (pipe::piece(self.window), pipe.lock().min_rtt());
        let (quantum, mut sent) = (piece.min(limits::LARGEST_DATAGRAM), 0);
        let (window, datagrams) = (self.window, &mut self.state.datagrams);
        while !datagrams.is_empty() {
            if sent >= piece {
                self.cx.waker().wake_by_ref();
                break;
            }
            let mut flight = flight.lock();
            let has_room = |window| flight.has_room(now, window, round_trip);
            let sparse = has_room(window + OVERDRAFT).then(|| datagrams.pop_sparse());
            let next = match sparse.flatten() {
                None if has_room(window) => datagrams.pop(now, round_trip, quantum),
                sparse => sparse,
            };
            let Some(datagram) = next else {
                flight.waiter = Some(self.cx.waker().clone());
                self.full |= !datagrams.is_empty();
                break;
            };
            // quinn calls the observer under its own lock.
            drop(flight);
            let length = datagram.len();
            if connection.send_datagram(datagram).is_ok() {
                self.scheduler.flight.lock().hand(now, length);
                sent += length;
                self.active = true;
            }
        }
        if !datagrams.is_empty() {
            self.window = (window / 2).max(MIN_PIECE);
        }
    }

    fn send_backlog(&mut self) {
        let (piece, mut blocked) = (pipe::piece(self.window), 0);
        while blocked < self.state.backlogged.len()
            && let Some(index) = self.state.backlogged.pop_front()
        {
            if self.sent >= piece {
                // quinn's driver runs before the next pass, so each piece leaves in packets of its own.
                self.state.backlogged.push_front(index);
                return self.cx.waker().wake_by_ref();
            }
            self.set_window(self.window);
            let outgoing = self.state.stream(index);
            if outgoing.turn == 0 {
                outgoing.turn = piece;
            }
            let taken = outgoing.write(self.cx, outgoing.turn);
            outgoing.turn -= taken;
            let waits = outgoing.turn > 0;
            self.sent += taken;
            self.active = true;
            if self.retire(index) {
                continue;
            }
            self.full |= waits;
            if waits && self.scheduler.has_credit {
                return self.state.backlogged.push_front(index);
            }
            blocked += usize::from(waits);
            self.state.backlogged.push_back(index);
        }
    }

    /// Takes a stream off the schedule if its queue is empty, and sends its end if that is due.
    fn retire(&mut self, index: u64) -> bool {
        let outgoing = self.state.stream(index);
        if outgoing.queued > 0 {
            return false;
        }
        (outgoing.scheduled, outgoing.turn) = (false, 0);
        let (released, length) = (outgoing.released, outgoing.written);
        match outgoing.end.filter(|_| !outgoing.failed) {
            Some(End::Finish) => drop(outgoing.stream.finish()),
            Some(End::Abort) if self.scheduler.has_credit => {
                Signal::Abort {
                    stream: index,
                    length,
                }
                .encode(&mut self.state.signals);
                self.send_signals();
            }
            Some(End::Abort) | None => {}
        }
        if released {
            self.state.streams.remove(&index);
        }
        true
    }
}
