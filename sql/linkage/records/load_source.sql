-- One row: a record of one source, with the first reason to exclude it, if any.
-- _rank numbers the records in the order of their ids, so that the order of rows changes nothing.
create table {{ target }} as
select
    * exclude (_rank{{ ", _id" if without_ids and not lends_ids }}),
    {% if reasons %}
    ( -- as DuckDB computes it
        case
            {% for reason, expression in reasons %}
            when (
                {{ expression }}
            ) then {{ reason }}
            {% endfor %}
        end
    ) as _reason,
    {% else %}
    cast(null as varchar) as _reason,
    {% endif %}
    cast({{ first_record }} + _rank as integer) as _record
from {{ table }};

create view {{ view }} as
select * from {{ target }}
where _reason is null;
