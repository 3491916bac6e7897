-- One row: a merged case, with the names and other text of one of its records.
create or replace view {{ view }} as
select distinct
    {% for field, is_text in columns %}
    {{ "coalesce(r." ~ field ~ ", m." ~ field ~ ")" if is_text else "m." ~ field }} as {{ field }},
    {% endfor %}
    m._record
from {{ target }}_records as g
inner join {{ table }} as r on g.record = r._record
inner join {{ target }} as m on g.group_key = m._record;
