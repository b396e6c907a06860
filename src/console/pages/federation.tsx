import type { VNode } from 'preact';
import { TrustGraph } from '../federation/graph.js';
import { NoPeers, PeerTable } from '../federation/peer-table.js';
import { useOperator } from '../node/operator.js';
import { usePeers } from '../node/peers.js';
import { Loaded, Page, Panel } from '../parts/frames.js';
import { Link } from '../router.js';

export function FederationPage(): VNode {
  const { org, may } = useOperator();
  const live = usePeers();
  const pair = may('addPeer') && (
    <Link to="federation/pair" class="button primary">
      Pair with a partner
    </Link>
  );
  return (
    <Page title="Federation" note="Whom this node trusts, and who trusts it." actions={pair}>
      <Loaded live={live}>
        {(peers) =>
          peers?.length ? (
            <>
              <Panel title="Trust graph" note="An arrow points at the one who is trusted.">
                <TrustGraph home={org} peers={peers} />
              </Panel>
              <Panel title="Partners">
                <PeerTable peers={peers} />
              </Panel>
            </>
          ) : (
            <Panel>
              <NoPeers />
            </Panel>
          )
        }
      </Loaded>
    </Page>
  );
}
