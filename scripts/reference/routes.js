/** Every route of the API's table, and who may call it. */
import { OPERATIONS, routeOf } from '../../dist/core/api/operations.js';
import { mayCall } from '../../dist/core/api/roles.js';
import { CallerRole } from '../../dist/core/issuers/rules.js';
import { code, sentence, table } from './markdown.js';

function rolesOf(id) {
  const roles = CallerRole.options.filter((role) => mayCall(role, id));
  return roles.length === CallerRole.options.length ? 'all' : roles.join(', ') || 'none';
}

export function routes() {
  const rows = Object.entries(OPERATIONS).map(([id, { access, summary }]) => {
    const { methods, path } = routeOf(id);
    return [
      methods.map((method) => code(`${method} ${path}`)).join(', '),
      access,
      rolesOf(id),
      sentence(summary),
    ];
  });
  return [table(['Route', 'Access', 'Roles', 'Purpose'], rows)];
}
