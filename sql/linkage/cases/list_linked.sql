-- One row: a record whose case is named after another.
select
    _record as record,
    case_id
from linked_records
where _record != case_id;
