use hangar_datafusion::{Hangar, SessionOptions};
use hangar_origin::Location;

use super::error::ServerError;

/// Defines tables by name and location, as `--table` does. One that is already defined with that
/// location is left alone, so every node of a cluster can be started with the same list.
pub async fn define_tables(
    hangar: &Hangar,
    tables: &[(String, String)],
) -> Result<(), ServerError> {
    let session = hangar.session(SessionOptions::default())?;
    for (name, location) in tables {
        let refused = |cause| ServerError::Table {
            name: name.clone(),
            cause,
        };
        let wanted = Location::parse(location).map_err(|error| refused(error.into()))?;
        let defined = || Some(hangar.control().state().tables.get(name)?.location.clone());
        if defined().is_none()
            && let Err(error) = session.create_table(name, location).await
            && defined().is_none()
        {
            return Err(refused(error));
        }
        if let Some(location) = defined().filter(|defined| *defined != wanted.to_string()) {
            let name = name.clone();
            return Err(ServerError::TableMoved { name, location });
        }
    }
    Ok(())
}
