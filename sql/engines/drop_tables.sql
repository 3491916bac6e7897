-- Frees some tables that no later step reads.
{% for table in fields %}
drop table if exists {{ table }};
{% endfor %}
