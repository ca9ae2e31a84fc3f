//! A real node from start to goodbye: its phases, its checkpoints, and going on after failures. It has no I/O, clock
//! or thread; a driver feeds its [`Endpoint`](crate::link::Endpoint) and polls its [`Program`].

mod attendance;
mod audit;
mod checkpoint;
mod describing;
mod equipment;
mod exchange;
mod extension;
#[cfg(test)]
mod faults;
mod forecast;
mod opening;
mod packet;
mod phases;
mod program;
mod recovery;
mod regroup;
mod saver;
mod slice;
mod state;

pub(crate) use attendance::Attendance;
pub(crate) use audit::{Audit, Sent};
pub(crate) use checkpoint::{Checkpoint, CheckpointInterval, Checkpointing, Stage, Store};
pub(crate) use equipment::Equipment;
pub(crate) use exchange::Participation;
pub(crate) use phases::Finish;
pub(crate) use program::{Poll, Program};
pub(crate) use recovery::Recovered;
pub(crate) use state::{Phase, SharedState, Workload};

#[cfg(feature = "fuzzing")]
pub(crate) fn fuzz(bytes: &[u8]) {
    use crate::link::{Endpoint, Identity, Timeouts};
    let second = std::time::Duration::from_secs(1);
    let now = std::time::Duration::ZERO;
    let mut endpoint =
        Endpoint::new(Identity::default(), vec!["peer".into()], 1, Timeouts { start: second, peer: second });
    for frame in bytes.split(|&byte| byte == 0xfe) {
        endpoint.handle_frame(now, 0, frame.to_vec().into());
        while endpoint.poll_frame(now, 0).is_some() {}
    }
    if let Some((packet::Packet::Round { format, .. }, payload)) = packet::Packet::read(&bytes.to_vec().into()) {
        let mut message = crate::codec::Message::default();
        if message.read_payload(format, &payload, 9) {
            message.add_to(&mut [0.0; 9], 1.0);
        }
    }
    let _ = crate::base::binary::decode::<crate::data::schema::Survey>(bytes);
    let _ = crate::base::binary::decode::<crate::collective::closing::Outcome>(bytes);
}
