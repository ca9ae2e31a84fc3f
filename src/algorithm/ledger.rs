use crate::base::record::recorded;
use crate::codec::Message;

/// The hub's record of what each worker sent.
#[derive(Clone, Debug, Default)]
pub(crate) struct Ledger {
    pub(crate) accounts: Vec<Account>,
    pub(crate) downlink_bytes: u64,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Account {
    pub(crate) uploads: u64,
    pub(crate) entries: u64,
    pub(crate) bytes: u64,
    pub(crate) gradients: u64,
    /// The rounds with an upload, as runs from first to last, until the ledger is full.
    pub(crate) spans: Vec<Span>,
    /// Entries sent for each coordinate; empty where that is not kept.
    pub(crate) by_coordinate: Vec<u64>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Span {
    pub(crate) first: u64,
    pub(crate) last: u64,
}

recorded!(Ledger { "accounts": accounts, "downlink_bytes": downlink_bytes });
recorded!(Account {
    "uploads": uploads, "entries": entries, "bytes": bytes, "gradients": gradients, "spans": spans,
    "by_coordinate": by_coordinate,
});
recorded!(Span { "first": first, "last": last });

/// Runs of rounds over all workers, and cells of the table by coordinate. They keep a long run's memory flat.
const MOST_SPANS: usize = 50_000;
const MOST_CELLS: usize = 10_000;

impl Ledger {
    pub(super) fn new(workers: usize, coordinates: Option<usize>) -> Self {
        let by_coordinate = vec![0; coordinates.filter(|count| count * workers <= MOST_CELLS).unwrap_or(0)];
        Self { accounts: vec![Account { by_coordinate, ..Account::default() }; workers], downlink_bytes: 0 }
    }

    /// Records an answer that held `entries` values.
    pub(super) fn answer(&mut self, worker: usize, message: &Message, entries: usize) {
        self.accounts[worker].gradients += 1;
        if !message.is_silent() {
            self.upload(worker, message.round, entries, message.payload_bytes());
            let counts = &mut self.accounts[worker].by_coordinate;
            if !counts.is_empty() {
                message.visit(counts.len(), |coordinate, _| counts[coordinate] += 1);
            }
        }
    }

    /// Records a check of the tolerance, in which each worker heard the model and sent a fresh gradient.
    pub(super) fn check(&mut self, round: u64, dimension: usize, downlink_bytes: u64) {
        self.downlink_bytes += downlink_bytes;
        let bytes = crate::base::binary::encode(&vec![0.0; dimension]).len();
        for worker in 0..self.accounts.len() {
            self.accounts[worker].gradients += 1;
            self.upload(worker, round, dimension, bytes);
        }
    }

    fn upload(&mut self, worker: usize, round: u64, entries: usize, bytes: usize) {
        let room = MOST_SPANS / self.accounts.len();
        let account = &mut self.accounts[worker];
        account.uploads += 1;
        account.entries += entries as u64;
        account.bytes += bytes as u64;
        let kept = account.spans.len();
        match account.spans.last_mut() {
            Some(Span { last, .. }) if round <= *last + 1 => *last = round,
            _ if kept < room.max(1) => account.spans.push(Span { first: round, last: round }),
            _ => {}
        }
    }

    pub(crate) fn total(&self, of: impl Fn(&Account) -> u64) -> u64 {
        self.accounts.iter().map(of).sum()
    }
}
