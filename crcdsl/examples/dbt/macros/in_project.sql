{# A file's path as SQL text. dbt stays in the folder that it was called from. #}
{% macro in_project(name) -%}
'{{ invocation_args_dict.get("project_dir", ".") | replace("'", "''") }}/{{ name }}'
{%- endmacro %}
