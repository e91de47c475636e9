//! Decides how a file writes its numbers and dates, once all of them have been seen. A column that
//! could be read in two ways stays text.

use super::shape::Shape;
use super::shape::seen::*;
use crate::formats::text::settings::Settings;
use crate::formats::text::values::moment::Order;
use crate::formats::text::values::number::Mark;

/// Settles the columns of one file. For each, it returns the option that would settle it, if the
/// file does not. JSON has no `delimiter`.
pub(crate) fn settle(
    shapes: &mut [Shape],
    settings: &Settings,
    delimiter: Option<u8>,
) -> Vec<Option<&'static str>> {
    let is_shown = |mark: Mark| {
        let mut numbers = shapes.iter().filter(|shape| shape.is(NUMBER));
        numbers.any(|it| it.only_mark() == Some(mark) && it.numbers[mark as usize].has_fraction)
    };
    let file = File {
        mark: settings.mark.or(delimiter.is_none().then_some(Mark::Point)),
        order: settings.order(),
        delimiter,
        shown: match (
            is_shown(Mark::Point),
            is_shown(Mark::Comma) && delimiter != Some(b','),
        ) {
            (true, false) => Some(Mark::Point),
            (false, true) => Some(Mark::Comma),
            _ => None,
        },
    };
    shapes.iter_mut().map(|shape| shape.settle(&file)).collect()
}

struct File {
    /// What the options or the format say.
    mark: Option<Mark>,
    order: Option<Order>,
    delimiter: Option<u8>,
    /// The mark of the columns that leave no doubt, if they agree.
    shown: Option<Mark>,
}

impl Shape {
    fn fits(&self, mark: Mark) -> bool {
        !self.numbers[mark as usize].is_ruled_out
    }

    fn only_mark(&self) -> Option<Mark> {
        let mut marks = [Mark::Point, Mark::Comma].into_iter();
        marks.find(|&mark| self.fits(mark) && !self.fits(mark.other()))
    }

    fn settle(&mut self, file: &File) -> Option<&'static str> {
        (self.mark, self.order) = (file.mark.or(file.shown), file.order);
        let mut doubt = None;
        if self.is(NUMBER) {
            self.mark = file.mark.or_else(|| self.likely_mark(file));
            match self.mark.filter(|&mark| self.fits(mark)) {
                Some(mark) => self.numbers = [self.numbers[mark as usize]; 2],
                None => self.seen |= TEXT,
            }
            let fits_any = self.fits(Mark::Point) || self.fits(Mark::Comma);
            doubt = (self.mark.is_none() && fits_any).then_some("decimal_separator");
        } else if self.is(MOMENT) {
            let fitting = [
                (Order::DayFirst, NOT_DAY_FIRST),
                (Order::MonthFirst, NOT_MONTH_FIRST),
            ];
            let mut orders = (fitting.into_iter()).filter(|&(order, misfit)| {
                !self.has(misfit) && file.order.is_none_or(|it| it == order)
            });
            let (first, second) = (orders.next(), orders.next());
            match first.filter(|_| second.is_none() || !self.has(TWO_DATES)) {
                Some((order, _)) => self.order = Some(order),
                None => {
                    self.seen |= TEXT;
                    doubt = Some("date_format");
                }
            }
        }
        let parts = self.parts.iter_mut().map(|part| part.settle(file));
        parts.fold(doubt, Option::or)
    }

    fn likely_mark(&self, file: &File) -> Option<Mark> {
        let has_semicolons = file.delimiter == Some(b';');
        match self.only_mark() {
            Some(Mark::Point) => Some(Mark::Point),
            // Between commas, `"1,2"` may be a list. With no fraction, `10.100.200.250` is an address.
            Some(Mark::Comma) => {
                let is_decimal = self.numbers[Mark::Comma as usize].has_fraction;
                let is_likely = is_decimal || file.shown == Some(Mark::Comma);
                (is_likely && file.delimiter != Some(b',')).then_some(Mark::Comma)
            }
            None if !self.fits(Mark::Point) => None,
            None if !self.has(POINT | COMMA) => Some(Mark::Point),
            // Each value is like `1.234` or `1,234`.
            None => file
                .shown
                .or((!self.has(COMMA) && !has_semicolons).then_some(Mark::Point)),
        }
    }
}
