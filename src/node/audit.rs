//! The record of what a node sends.

use crate::base::error::Result;
use crate::collective::{Content, Subject};
use crate::link::frame::{Body, Greeting, Header, Passed};
use serde::Serialize;
use serde_json::json;

/// One message to one neighbour.
#[derive(Serialize)]
pub(crate) struct Sent<'a> {
    pub(crate) to: &'a str,
    pub(crate) kind: Subject,
    pub(crate) bytes: usize,
    pub(crate) masked: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) content: Option<serde_json::Value>,
}

/// A message is sent only once it is recorded.
pub(crate) trait Audit: Send + Sync {
    fn record(&self, sent: Sent) -> Result<()>;

    fn record_packet(&self, to: &str, bytes: usize, kind: Subject, content: Content) -> Result<()> {
        let content = match content {
            Content::Masked => None,
            Content::Clear(show) => Some(show()),
        };
        self.record(Sent { to, kind, bytes, masked: content.is_none(), content })
    }

    /// Segments were recorded as whole packets, and heartbeats hold only counts of segments and clock readings.
    fn record_frame(&self, to: &str, frame: &[u8]) -> Result<()> {
        let (kind, content) = match Header::peek(frame).map(|header| header.body) {
            None | Some(Body::Heartbeat | Body::Segment { .. }) => return Ok(()),
            Some(Body::Hello(Greeting { identity, has_result, study })) => {
                let mut content = json!(identity);
                content["has_result"] = json!(has_result);
                content["study"] = json!(study);
                (Subject::Greeting, content)
            }
            Some(Body::Passed(Passed::Finished)) => (Subject::Notice, json!("finished")),
            Some(Body::Notice(notice)) => (Subject::Notice, json!(notice)),
            Some(Body::Refusal { reason, .. }) => (Subject::Error, json!(reason)),
            Some(Body::Abort(error) | Body::Disband(error) | Body::Passed(Passed::Failed(error))) => {
                (Subject::Error, json!(error.to_string()))
            }
        };
        self.record(Sent { to, kind, bytes: frame.len(), masked: false, content: Some(content) })
    }
}
