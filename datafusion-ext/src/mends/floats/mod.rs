//! The floats that are not ordinary numbers: -0.0, the infinities and NaN.

mod extremes;
mod zeros;

use datafusion::execution::SessionStateBuilder;

pub(super) fn install(builder: &mut SessionStateBuilder) {
    zeros::PASS.install_before(builder, None);
    extremes::install(builder);
}
