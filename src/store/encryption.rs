//! Unwraps an object's data key, with the node's key or with the customer's.

use crate::cipher::{DataKey, WrappingKey};
use crate::device::Fault;
use crate::schema::{Attributes, EncryptionKind};
use crate::shard::StoreError;

/// Returns the object's data key, or `None` if the object is not encrypted.
pub fn unwrap_data_key(
    node_key: &WrappingKey,
    attributes: &Attributes,
    customer: Option<&WrappingKey>,
) -> Result<Option<DataKey>, StoreError> {
    match (unwrap_customer_key(attributes, customer)?, &attributes.key) {
        (None, Some(wrapped)) => {
            let key = node_key.unwrap(&wrapped.key);
            Ok(Some(key.map_err(|_| Fault::Damaged("the object's key does not decrypt".into()))?))
        }
        (key, _) => Ok(key),
    }
}

/// Returns the data key of an object that is encrypted with a customer's key, and `None` for any other
/// object. It fails unless `customer` is given exactly when it is needed, and is the right key.
pub fn unwrap_customer_key(
    attributes: &Attributes,
    customer: Option<&WrappingKey>,
) -> Result<Option<DataKey>, StoreError> {
    match (attributes.key.as_ref().filter(|wrapped| wrapped.encryption == EncryptionKind::Customer), customer)
    {
        (None, None) => Ok(None),
        (None, Some(_)) => Err(StoreError::UnexpectedCustomerKey),
        (Some(_), None) => Err(StoreError::MissingCustomerKey),
        (Some(wrapped), Some(customer)) => {
            customer.unwrap(&wrapped.key).map(Some).map_err(|_| StoreError::WrongCustomerKey)
        }
    }
}
