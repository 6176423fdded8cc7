//! Makes and opens an object's data key.

use super::Store;
use crate::cipher::{DataKey, WrappingKey};
use crate::device::Fault;
use crate::schema::{Attributes, EncryptionKind, WrappedKey};
use crate::shard::StoreError;

impl Store {
    /// `encryption` is not [`EncryptionKind::Customer`].
    pub fn new_key(&self, encryption: EncryptionKind) -> WrappedKey {
        WrappedKey { encryption, key: self.node_key.wrap(&DataKey::generate()) }
    }

    pub fn new_customer_key(customer: &WrappingKey) -> WrappedKey {
        WrappedKey { encryption: EncryptionKind::Customer, key: customer.wrap(&DataKey::generate()) }
    }

    pub(super) fn unwrap_key(
        &self,
        attributes: &Attributes,
        customer: Option<&WrappingKey>,
    ) -> Result<Option<DataKey>, StoreError> {
        match (attributes.unwrap_customer_key(customer)?, &attributes.key) {
            (None, Some(wrapped)) => {
                let key = self.node_key.unwrap(&wrapped.key);
                Ok(Some(key.map_err(|_| Fault::Damaged("the object's key does not decrypt".into()))?))
            }
            (key, _) => Ok(key),
        }
    }
}

impl Attributes {
    /// Succeeds if there is a customer's key just when one is needed, and it is the right one.
    pub fn unwrap_customer_key(&self, customer: Option<&WrappingKey>) -> Result<Option<DataKey>, StoreError> {
        match (self.key.as_ref().filter(|wrapped| wrapped.encryption == EncryptionKind::Customer), customer) {
            (None, None) => Ok(None),
            (None, Some(_)) => Err(StoreError::UnexpectedCustomerKey),
            (Some(_), None) => Err(StoreError::MissingCustomerKey),
            (Some(wrapped), Some(customer)) => {
                customer.unwrap(&wrapped.key).map(Some).map_err(|_| StoreError::WrongCustomerKey)
            }
        }
    }
}
