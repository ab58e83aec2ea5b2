use cairn_tables::FaceId;
use cairn_trust::Key;
use cairn_wire::{DataBuilder, InterestBuilder, LpFields, NackReason};

/// A face to the forwarder.
pub trait Port {
    /// Gives the Interest a nonce, and sends it by the routes or else on `face`.
    fn express(&mut self, interest: InterestBuilder<'_>, face: Option<FaceId>);

    /// Sends a Data packet, or any frame as it is.
    fn put(&mut self, data: &[u8]);

    /// Returns an Interest as a Nack, so that the workers try its next hop.
    fn refuse(&mut self, interest: &[u8]) {
        let mut fields = LpFields::default();
        fields.nack = Some(NackReason::NoRoute);
        self.put(&fields.wrap(interest));
    }
}

/// Collects the packets, each with the face that was chosen for it.
impl Port for Vec<(Vec<u8>, Option<FaceId>)> {
    fn express(&mut self, interest: InterestBuilder<'_>, face: Option<FaceId>) {
        self.push((interest.build(), face));
    }

    fn put(&mut self, data: &[u8]) {
        self.push((data.into(), None));
    }
}

/// A [`Port`], and the key that signs what leaves by it.
pub struct Outlet<'a> {
    port: &'a mut dyn Port,
    key: Option<&'a Key>,
}

impl<'a> Outlet<'a> {
    /// Without a key, Data has only a digest.
    pub fn new(port: &'a mut dyn Port, key: Option<&'a Key>) -> Self {
        Self { port, key }
    }

    /// Sends an Interest by the routes.
    pub fn express(&mut self, interest: InterestBuilder<'_>) {
        self.port.express(interest, None);
    }

    /// Signs and sends.
    pub fn put(&mut self, data: DataBuilder<'_>) {
        self.port.put(&self.key.map_or_else(|| data.build(), |key| key.sign(data)));
    }
}
