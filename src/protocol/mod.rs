//! What nodes say to each other, with no I/O, clock or thread.
//!
//! [`setup`] and [`closing`] run over a spanning tree under both drivers. A real node also runs a [`Program`] over
//! an [`Endpoint`], whose links deliver each packet once and in order, whatever the network and crashes do.

mod checkpoint;
pub(crate) mod closing;
mod endpoint;
#[cfg(test)]
mod faults;
mod frame;
mod link;
mod packet;
mod program;
mod regroup;
mod rounds;
pub(crate) mod setup;
mod station;
mod team;

pub(crate) use checkpoint::{Recovered, Store};
pub use closing::StopReason;
pub(crate) use endpoint::Endpoint;
pub use endpoint::OnFailure;
pub(crate) use frame::{Identity, MOST_FRAME_BYTES};
pub(crate) use program::{Cadence, Finish, Keeping, Poll, Program};
pub(crate) use station::{Phase, Shared};
pub(crate) use team::{Port, Team};

#[cfg(feature = "fuzzing")]
pub(crate) fn fuzz(bytes: &[u8]) {
    let now = std::time::Duration::ZERO;
    let mut endpoint = Endpoint::new(Identity::default(), vec!["peer".into()], 1, std::time::Duration::from_secs(1));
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
    let _ = crate::base::binary::decode::<crate::data::Survey>(bytes);
    let _ = crate::base::binary::decode::<closing::Outcome>(bytes);
}
