// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {ERC1967Utils} from "@openzeppelin/contracts/proxy/ERC1967/ERC1967Utils.sol";
import {Initializable} from "@openzeppelin/contracts/proxy/utils/Initializable.sol";
import {UUPSUpgradeable} from "@openzeppelin/contracts/proxy/utils/UUPSUpgradeable.sol";
import {Governed} from "../src/Governed.sol";
import {ChangeKind, IRegistry, Queued, Reserves, Status} from "../src/IRegistry.sol";
import {STATE_SLOT} from "../src/libraries/State.sol";
import {Fixture} from "./support/Fixture.sol";
import {MockAdapter} from "./support/Mocks.sol";
import {vm} from "./support/Vm.sol";

contract GovernanceTest is Fixture {
    address private constant NONE = address(0);
    bytes private constant PCR0 = abi.encodePacked(D, bytes16(0));

    function setUp() external {
        deploy();
    }

    function test_stateIsAtItsErc7201Slot() external pure {
        bytes32 slot = keccak256(abi.encode(uint256(keccak256("bsad.registry.v1")) - 1)) & ~bytes32(uint256(0xff));
        vm.assertEq(STATE_SLOT, slot);
    }

    function test_onlyTheGovernorGoverns() external {
        bytes[14] memory calls = [
            abi.encodeCall(IRegistry.barOracle, (AO)),
            abi.encodeCall(IRegistry.setReserves, (Reserves(TO, 0, 0, 0))),
            abi.encodeCall(IRegistry.setMintCap, (1)),
            abi.encodeCall(IRegistry.setRedemptionTerms, (1, 1)),
            abi.encodeCall(IRegistry.recountExits, (true, new bytes32[](0))),
            adding(address(newAdapter())),
            abi.encodeCall(IRegistry.acceptOracle, (AO, "document")),
            abi.encodeCall(IRegistry.removeOracle, (AO)),
            abi.encodeCall(IRegistry.setVersion, (PCR0, 1)),
            abi.encodeCall(IRegistry.setOperator, (bob)),
            abi.encodeCall(IRegistry.nominateGovernor, (bob)),
            queueing(ChangeKind.SetT3, NONE, NONE, T3),
            executing(0),
            abi.encodeCall(IRegistry.cancel, (0))
        ];
        for (uint256 i; i < calls.length; i++) {
            refused(OPERATOR, calls[i], IRegistry.NotAllowed.selector);
        }
    }

    function test_neitherProxyNorImplementationInitializesAgain() external {
        bytes memory call = abi.encodeCall(Governed.initialize, (registry.settings()));
        refused(GOVERNOR, call, Initializable.InvalidInitialization.selector);
        address[2] memory halves = [implementation(), vm.computeCreateAddress(implementation(), 1)];
        for (uint256 i; i < 2; i++) {
            (, bytes memory answer) = halves[i].call(call);
            vm.assertEq(bytes32(bytes4(answer)), bytes32(Initializable.InvalidInitialization.selector));
        }
    }

    function test_implementationRunsNoOtherSecondHalfAndAnExitNeedsNone() external {
        (bytes32 minted, bytes32 waiting) = (active(alice, 1e8), pending(alice, 1e8));
        address governed = vm.computeCreateAddress(implementation(), 1);
        bytes[2] memory others = [bytes.concat(governed.code, hex"00"), bytes("")];
        for (uint256 i; i < 2; i++) {
            vm.etch(governed, others[i]);
            refused(GOVERNOR, abi.encodeCall(IRegistry.setOperator, (bob)), IRegistry.CodeChanged.selector);
        }
        send(alice, abi.encodeCall(IRegistry.withdraw, (one(minted))));
        send(alice, abi.encodeCall(IRegistry.reject, (one(waiting))));
    }

    function test_operatorIsReplacedAtOnceAndGovernorInTwoSteps() external {
        bytes32 id = pending(alice, 1e8);
        refused(GOVERNOR, abi.encodeCall(IRegistry.setOperator, (address(token))), IRegistry.InvalidArgument.selector);
        send(GOVERNOR, abi.encodeCall(IRegistry.setOperator, (bob)));
        refused(OPERATOR, activation(id), IRegistry.NotAllowed.selector);
        send(bob, activation(id));

        bytes memory accept = abi.encodeCall(IRegistry.acceptGovernor, ());
        send(GOVERNOR, abi.encodeCall(IRegistry.nominateGovernor, (alice)));
        refused(bob, accept, IRegistry.NotAllowed.selector);
        vm.assertEq(registry.settings().governor, GOVERNOR);
        send(alice, accept);
        vm.assertEq(registry.settings().governor, alice);
    }

    function test_mistakenAdapterIsRefused() external {
        MockAdapter listed = listedAdapter();
        refused(GOVERNOR, adding(address(listed)), IRegistry.DuplicateAdapter.selector);
        refused(
            GOVERNOR,
            adding(address(new MockAdapter(address(token), listed.salt()))),
            IRegistry.DuplicateAdapter.selector
        );
        refused(GOVERNOR, adding(address(new MockAdapter(bob, 0))), IRegistry.InvalidAdapter.selector);
        refused(GOVERNOR, adding(bob), IRegistry.InvalidAdapter.selector);
        MockAdapter broken = newAdapter();
        vm.etch(bob, abi.encodePacked(hex"ef0100", broken));
        refused(GOVERNOR, adding(bob), IRegistry.InvalidAdapter.selector);
        broken.setMood(MockAdapter.Mood.Reverts);
        refused(GOVERNOR, adding(address(broken)), IRegistry.AdapterFailed.selector);
    }

    function test_adaptersAndQueueHaveCaps() external {
        for (uint256 i; i < 16; i++) {
            send(GOVERNOR, queueing(ChangeKind.RemoveAdapter, address(listedAdapter()), NONE, 0));
        }
        refused(GOVERNOR, adding(address(newAdapter())), IRegistry.CapExceeded.selector);
        refused(GOVERNOR, queueing(ChangeKind.SetT3, NONE, NONE, T3), IRegistry.CapExceeded.selector);
    }

    function test_brokenAdapterIsReplacedAfterT3AndNoSooner() external {
        (MockAdapter old, MockAdapter next) = (listedAdapter(), newAdapter());
        old.setMood(MockAdapter.Mood.Reverts);
        send(GOVERNOR, queueing(ChangeKind.ReplaceAdapter, address(old), address(next), 0));
        vm.warp(time() + T3 - 1);
        refused(GOVERNOR, executing(0), IRegistry.NotMature.selector);
        vm.warp(time() + 1);
        send(GOVERNOR, executing(0));
        vm.assertEq(registry.adapters().length, 1);
        vm.assertEq(registry.adapters()[0], address(next));
        refused(GOVERNOR, executing(0), IRegistry.UnknownChange.selector);
        refused(GOVERNOR, queueing(ChangeKind.RemoveAdapter, address(old), NONE, 0), IRegistry.UnknownAdapter.selector);
    }

    function test_cancelledChangeIsGoneAndTheRestKeepTheirOrder() external {
        for (uint32 i; i < 3; i++) {
            send(GOVERNOR, queueing(ChangeKind.SetT3, NONE, NONE, T3 + i));
        }
        send(GOVERNOR, abi.encodeCall(IRegistry.cancel, (0)));
        Queued[] memory queued = registry.queued();
        require(queued.length == 2 && queued[0].id == 1 && queued[1].id == 2, "the queue is out of order");
        vm.warp(time() + T3);
        refused(GOVERNOR, executing(0), IRegistry.UnknownChange.selector);
    }

    function test_upgradeGoesOnlyThroughTheQueueAndKeepsTheRecords() external {
        bytes32 id = active(alice, 1e8);
        address next = vm.deployCode("Registry.sol:Registry");
        refused(GOVERNOR, abi.encodeCall(UUPSUpgradeable.upgradeToAndCall, (next, "")), IRegistry.NotAllowed.selector);
        refused(GOVERNOR, queueing(ChangeKind.Upgrade, NONE, bob, 0), IRegistry.InvalidArgument.selector);
        send(GOVERNOR, queueing(ChangeKind.Upgrade, NONE, next, 0));
        send(GOVERNOR, queueing(ChangeKind.Upgrade, NONE, address(token), 0));
        refused(GOVERNOR, executing(0), IRegistry.NotMature.selector);
        vm.warp(time() + T3);
        refused(GOVERNOR, executing(1), ERC1967Utils.ERC1967InvalidImplementation.selector);
        send(GOVERNOR, executing(0));
        vm.assertEq(implementation(), next);
        assertStatus(id, Status.Active);
    }

    function test_codeThatChangedAfterTheReviewIsRefused() external {
        address next = vm.deployCode("Registry.sol:Registry");
        send(GOVERNOR, queueing(ChangeKind.Upgrade, NONE, next, 0));
        vm.etch(next, bytes.concat(next.code, hex"00"));
        vm.warp(time() + T3);
        refused(GOVERNOR, executing(0), IRegistry.CodeChanged.selector);
    }

    function test_t3StaysAboveEveryExitTimeEvenOneRegisteredDuringTheWait() external {
        uint32 exitTime = 288 * 750 + T_OP;
        send(GOVERNOR, queueing(ChangeKind.SetT3, NONE, NONE, exitTime));
        pending(alice, 1e8);
        refused(GOVERNOR, queueing(ChangeKind.SetT3, NONE, NONE, exitTime), IRegistry.T3OutOfRange.selector);
        refused(GOVERNOR, queueing(ChangeKind.SetT3, NONE, NONE, 3651 days), IRegistry.T3OutOfRange.selector);
        send(GOVERNOR, queueing(ChangeKind.SetT3, NONE, NONE, exitTime + 1));
        vm.warp(time() + T3);
        refused(GOVERNOR, executing(0), IRegistry.T3OutOfRange.selector);
        send(GOVERNOR, executing(1));
        vm.assertEq(registry.settings().t3, exitTime + 1);
    }

    function testFuzz_expiryNeverFallsBelowItsOldValueAndT3(uint32 first, uint32 second) external {
        (uint40 old, uint40 next) = (time() + first % (2 * T3), time() - 5 + second % (2 * T3));
        send(GOVERNOR, abi.encodeCall(IRegistry.setVersion, (PCR0, old)));
        attempt(GOVERNOR, abi.encodeCall(IRegistry.setVersion, (PCR0, next)));
        vm.assertEq(registry.expiryOf(PCR0), next >= old || next >= time() + T3 ? next : old);
    }

    function test_versionIsARealPcr0() external {
        refused(GOVERNOR, abi.encodeCall(IRegistry.setVersion, (new bytes(48), 1)), IRegistry.InvalidArgument.selector);
        refused(GOVERNOR, abi.encodeCall(IRegistry.setVersion, (abi.encode(D), 1)), IRegistry.InvalidArgument.selector);
    }

    function test_oraclesAreListedWithTheirAttestationsUpToTheCap() external {
        bytes4 invalid = IRegistry.InvalidArgument.selector;
        refused(GOVERNOR, abi.encodeCall(IRegistry.acceptOracle, (NO_KEY, "document")), invalid);
        refused(GOVERNOR, abi.encodeCall(IRegistry.acceptOracle, (AO, "")), invalid);
        refused(GOVERNOR, abi.encodeCall(IRegistry.acceptOracle, (AO, new bytes(16_385))), invalid);
        uint256 accepted;
        for (uint256 x = 3; x < 200; x++) {
            (bool done,) = attempt(GOVERNOR, abi.encodeCall(IRegistry.acceptOracle, (bytes32(x), "document")));
            if (done) accepted++;
        }
        vm.assertEq(accepted, 64);
        send(GOVERNOR, abi.encodeCall(IRegistry.acceptOracle, (AO, "newer")));
        vm.assertEq(registry.attestationHashOf(AO), keccak256("newer"));
        send(GOVERNOR, abi.encodeCall(IRegistry.removeOracle, (AO)));
        refused(GOVERNOR, abi.encodeCall(IRegistry.removeOracle, (AO)), IRegistry.UnknownOracle.selector);
        send(GOVERNOR, abi.encodeCall(IRegistry.acceptOracle, (D, "document")));
    }

    function adding(address adapter) private pure returns (bytes memory) {
        return abi.encodeCall(IRegistry.addAdapter, (adapter));
    }

    function implementation() private view returns (address) {
        return address(uint160(uint256(vm.load(address(registry), ERC1967Utils.IMPLEMENTATION_SLOT))));
    }
}
